"""Results of earlier formats, brought up to the present one. Importing this registers them."""

from hdreg.results.migrations import graphs, paths, sets, tables  # noqa: F401
