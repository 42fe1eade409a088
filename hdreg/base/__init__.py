"""Errors, argument checks, parallel tasks and storage: what every layer needs."""

from hdreg.base.checkout import watch_for_unbuilt_kernels

watch_for_unbuilt_kernels()
