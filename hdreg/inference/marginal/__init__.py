"""Tests of one column at a time, beside the unpenalised columns alone."""
