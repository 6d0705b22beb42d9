"""Compile every kernel in src/fracore/_kernels, once for each instruction set."""

import os
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

PACKAGE = "fracore._kernels"
KERNELS = Path("src/fracore/_kernels")
GENERATED = Path("build/cython")
WINDOWS = sys.platform == "win32"
CHECKED = os.environ.get("FRACORE_BOUNDS_CHECKS") == "1"

# Error-free sums and products break if the compiler fuses their steps.
UNFUSED = {"resolvent", "sparse_lanes"}

INSTRUCTION_SETS = {"portable": []}
if sysconfig.get_platform().endswith("x86_64") and "arm64" not in os.environ.get("ARCHFLAGS", ""):
    INSTRUCTION_SETS["avx2"] = ["-mavx2", "-mfma"]
    INSTRUCTION_SETS["avx512"] = ["-mavx2", "-mfma", "-mavx512f", "-mavx512dq", "-mavx512vl"]


def extension(name: str, source: Path, flags: list[str]) -> Extension:
    """Describe one module, built for the stable ABI of Python 3.11."""
    common = [*(["-O1", "-g1"] if CHECKED else ["-O3", "-g0"]), "-fno-math-errno", "-fno-wrapv"]
    return Extension(
        f"{PACKAGE}.{name}",
        [source.as_posix()],
        include_dirs=[KERNELS.as_posix()],
        depends=[header.as_posix() for header in KERNELS.glob("*.h")],
        define_macros=[("Py_LIMITED_API", "0x030B0000")],
        py_limited_api=True,
        libraries=[] if WINDOWS else ["m"],
        extra_compile_args=[] if WINDOWS else common + flags,
    )


def variants(kernel: Path) -> list[Extension]:
    """Describe a kernel's modules, each a one-line source that includes the kernel."""
    fusing = "-ffp-contract=" + ("off" if kernel.stem in UNFUSED else "fast")
    modules = []
    for name, flags in INSTRUCTION_SETS.items():
        source = GENERATED / f"{kernel.stem}_{name}.pyx"
        if not source.exists():
            source.write_text(f'include "{kernel.name}"\n')
        modules.append(extension(source.stem, source, [*flags, fusing]))
    return modules


class BuildWithoutRunPath(build_ext):
    """Keep the library folder of the building Python, as pyenv records it, out of the modules."""

    def build_extensions(self) -> None:
        """Build with a linker command that has no -rpath."""
        if not WINDOWS:
            linker = self.compiler.linker_so
            self.compiler.linker_so = [word for word in linker if not word.startswith("-Wl,-rpath")]
        super().build_extensions()


GENERATED.mkdir(parents=True, exist_ok=True)
# The memoryview code is compiled once and shared, which is most of a kernel's size.
modules = [
    extension("_shared", GENERATED / "_shared.c", []),
    extension("cpu", KERNELS / "cpu.pyx", []),
]
for path in sorted(KERNELS.glob("*.pyx")):
    if path.stem != "cpu":
        modules += variants(path)

setup(
    cmdclass={"build_ext": BuildWithoutRunPath},
    ext_modules=cythonize(
        modules,
        build_dir="build/c",
        include_path=["src", KERNELS.as_posix()],
        shared_utility_qualified_name=f"{PACKAGE}._shared",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "binding": False,
        },
    ),
    options={
        "bdist_wheel": {"py_limited_api": "cp311"},
        "build_ext": {"parallel": os.cpu_count()},
    },
)
