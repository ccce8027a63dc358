"""Builds the kernels, once for each width of vectors, and packs the examples. `pyproject.toml` has all else."""

import os
import platform
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from glob import glob

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

# Sums may be reordered, so that they vectorise. Infinities and NaNs arise and spread as in NumPy.
FLAGS = ["-std=c++17", "-O3", "-g0", "-fvisibility=hidden", "-fno-wrapv", "-fno-math-errno", "-ffp-contract=fast"]
FLAGS += ["-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math"]
BUILDS = {"generic": []}
if platform.machine() in ("x86_64", "AMD64"):
    BUILDS |= {"avx2": ["-mavx2", "-mfma"], "avx512": ["-mavx512f", "-mavx512vl", "-mfma"]}


class BuildApart(build_ext):
    """The builds have one source, so each needs its own folder for the object file."""

    def build_extensions(self):
        def build(extension):
            apart = copy(self)
            apart.build_temp = os.path.join(self.build_temp, extension.name)
            apart.build_extension(extension)

        with ThreadPoolExecutor() as pool:
            list(pool.map(build, self.extensions))


class BuildWithExamples(build_py):
    """For `hho-mpi case`. An editable installation reads them from the checkout."""

    def run(self):
        super().run()
        for path in ["examples/meshes.py", *glob("examples/flows/*.toml")]:
            target = os.path.join(self.build_lib, "hho_mpi/case/gallery", os.path.relpath(path, "examples"))
            self.mkpath(os.path.dirname(target))
            self.copy_file(path, target)


setup(
    cmdclass={"build_ext": BuildApart, "build_py": BuildWithExamples},
    ext_modules=[
        Extension(
            f"hho_mpi.kernels._{name}",
            ["hho_mpi/kernels/module.cpp"],
            depends=sorted(glob("hho_mpi/kernels/*.hpp")),
            define_macros=[("BUILD", name)],
            extra_compile_args=FLAGS + flags,
        )
        for name, flags in BUILDS.items()
    ],
)
