"""Compile every kernel in src/fracore/_kernels, once for each instruction set.

The compiler is Python's usual one, unless FRACORE_TARGET names one of `TARGETS`. Then it is zig's
Clang, which comes from PyPI and builds for any target on any host. FRACORE_TARGET_PYTHON is the
folder of a Python for that target, if the running one is not.
"""

import os
import sys
import sysconfig
from pathlib import Path
from typing import NamedTuple

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext


class Target(NamedTuple):
    """A platform as zig names it, and the tag of its wheels before any repair."""

    triple: str
    tag: str


TARGETS = {
    "linux-x86_64": Target("x86_64-linux-gnu.2.17", "linux_x86_64"),
    "linux-aarch64": Target("aarch64-linux-gnu.2.17", "linux_aarch64"),
    "win-amd64": Target("x86_64-windows-gnu", "win_amd64"),
    "macos-arm64": Target("aarch64-macos.11.0", "macosx_11_0_arm64"),
}
ZIG = "ziglang==0.17.1"

PACKAGE = "fracore._kernels"
KERNELS = Path("src/fracore/_kernels")
GENERATED = Path("build/cython")
CHECKED = os.environ.get("FRACORE_BOUNDS_CHECKS") == "1"
TARGET = os.environ.get("FRACORE_TARGET", "")
if TARGET and TARGET not in TARGETS:
    sys.exit(f"FRACORE_TARGET must be {', '.join(TARGETS)} or unset, got {TARGET!r}")
PLATFORM = TARGET or sysconfig.get_platform()
WINDOWS = PLATFORM.startswith("win")
MSVC = WINDOWS and not TARGET
X86 = PLATFORM.endswith(("x86_64", "amd64")) and "arm64" not in os.environ.get("ARCHFLAGS", "")

# Error-free sums and products break if the compiler fuses their steps.
UNFUSED = {"resolvent", "sparse_lanes"}

# MSVC has no arithmetic on vector types, so wider instructions would gain it little.
INSTRUCTION_SETS = {"portable": []}
if X86 and not MSVC:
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
        extra_compile_args=[] if MSVC else common + flags,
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


class BuildWithZig(build_ext):
    """Compile and link each module for `TARGET`, with none of the host's own settings."""

    def get_ext_filename(self, fullname: str) -> str:
        """Return the target's name for a module of the stable ABI."""
        return os.path.join(*fullname.split(".")) + (".pyd" if WINDOWS else ".abi3.so")

    def build_extension(self, module: Extension) -> None:
        """Build one module with one command."""
        output = Path(self.get_ext_fullpath(module.name))
        built = Path(self.build_temp, output.name)
        for path in (output, built):
            path.parent.mkdir(parents=True, exist_ok=True)
        command = [sys.executable, "-m", "ziglang", "cc", "-target", TARGETS[TARGET].triple]
        command += ["-shared", "-s", "-DNDEBUG", *module.extra_compile_args]
        command += [f"-D{name}={value}" for name, value in module.define_macros]
        command += [f"-I{folder}" for folder in module.include_dirs]
        command += [*module.sources, *python_flags(), "-o", str(built)]
        self.spawn(command)
        # For Windows the linker also leaves an import library, which no wheel needs.
        self.copy_file(str(built), str(output))


def python_flags() -> list[str]:
    """Return the options that find the target's Python: its headers, and its functions."""
    prefix = Path(os.environ.get("FRACORE_TARGET_PYTHON", sys.base_prefix))
    headers = [*prefix.glob("[Ii]nclude/Python.h"), *prefix.glob("include/python3*/Python.h")]
    if not headers:
        sys.exit(f"there is no Python.h in {prefix}; set FRACORE_TARGET_PYTHON")
    include = f"-I{headers[0].parent}"
    if WINDOWS:
        # Python's headers detect 64 bits only under MSVC.
        return [include, "-DMS_WIN64", str(prefix / "libs" / "python3.lib")]
    if TARGET.startswith("macos"):
        return [include, "-undefined", "dynamic_lookup"]
    return [include, "-lm"]


GENERATED.mkdir(parents=True, exist_ok=True)
# The memoryview code is compiled once and shared, which is most of a kernel's size.
modules = [
    extension("_shared", GENERATED / "_shared.c", []),
    extension("cpu", KERNELS / "cpu.pyx", []),
]
for path in sorted(KERNELS.glob("*.pyx")):
    if path.stem != "cpu":
        modules += variants(path)

wheel_options = {"py_limited_api": "cp311"}
if TARGET:
    wheel_options["plat_name"] = TARGETS[TARGET].tag

setup(
    cmdclass={"build_ext": BuildWithZig if TARGET else BuildWithoutRunPath},
    setup_requires=[ZIG] if TARGET else [],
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
    options={"bdist_wheel": wheel_options, "build_ext": {"parallel": os.cpu_count()}},
)
