"""The fitters of `slim`: one loss a file, on one scale and grid."""
