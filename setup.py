"""Build every Cython source under hdreg/. The metadata is in pyproject.toml."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

HEADERS = Path("hdreg/base/compiled")
BUNDLED = "hdreg.datasets._bundled"
# Cython's memoryview code is compiled once, into this module, which halves the build.
SHARED = "hdreg.base.compiled.memoryviews"
SANITIZE = os.environ.get("HDREG_SANITIZE") == "1"
CORES = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
JOBS = min(CORES, 8)

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": SANITIZE,
    "initializedcheck": SANITIZE,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
    "show_performance_hints": not SANITIZE,
}

if sys.platform == "win32":
    COMPILE_ARGS, LINK_ARGS = ["/O2", "/std:c11"], []
elif SANITIZE:
    LINK_ARGS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=undefined"]
    COMPILE_ARGS = ["-O1", "-g", "-fno-omit-frame-pointer", "-fno-wrapv", *LINK_ARGS]
else:
    COMPILE_ARGS, LINK_ARGS = ["-O3", "-g0", "-fno-math-errno"], []


class BuildInParallel(build_ext):
    """Runs Cython only when compiling, so that an sdist holds no generated C."""

    def run(self):
        translated = cythonize(
            self.extensions,
            build_dir="build/sanitize/cython" if SANITIZE else "build/cython",
            compiler_directives=DIRECTIVES,
            nthreads=JOBS,
            shared_utility_qualified_name=SHARED,
        )
        sources = {extension.name: extension.sources for extension in translated}
        for extension in self.extensions:
            extension.sources = sources[extension.name]
        self.parallel = self.parallel or JOBS
        super().run()


def extension_for(source):
    return Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[source.parent.as_posix(), HEADERS.as_posix()],
        depends=sorted({h.as_posix() for d in (source.parent, HEADERS) for h in d.glob("*.h")}),
        libraries=[] if sys.platform == "win32" else ["m"],
        extra_compile_args=COMPILE_ARGS,
        extra_link_args=LINK_ARGS,
    )


if __name__ == "__main__":
    setup(
        packages=[*find_packages(include=["hdreg", "hdreg.*"]), BUNDLED],
        package_dir={BUNDLED: "datasets"},
        ext_modules=[
            extension_for(Path(*SHARED.split(".")).with_suffix(".c")),
            *map(extension_for, sorted(Path("hdreg").rglob("*.pyx"))),
        ],
        cmdclass={"build_ext": BuildInParallel},
    )
