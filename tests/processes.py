"""Running Python in a new process, with a choice of kernels and without some compiled modules."""

import os
import subprocess
import sys

_PREAMBLE = """
import importlib.machinery, re, sys
sys.path[:] = {path!r}
Loader, Finder = importlib.machinery.ExtensionFileLoader, importlib.machinery.PathFinder
find, create = Finder.find_spec, Loader.create_module

def matches(pattern, name):
    return pattern and re.fullmatch(rf"fracore\\._kernels\\.(?:{{pattern}})", name)

def find_spec(name, *arguments):
    spec = find(name, *arguments)
    return None if matches({missing!r}, name) and spec and type(spec.loader) is Loader else spec

def create_module(self, spec):
    if matches({broken!r}, spec.name):
        raise ImportError("undefined symbol")
    return create(self, spec)

Finder.find_spec, Loader.create_module = find_spec, create_module

def compiled_modules():
    loaders = {{name: getattr(each, "__loader__", None) for name, each in sys.modules.items()}}
    return sorted(name for name in loaders if "fracore" in name and type(loaders[name]) is Loader)
"""


def run_python(code, *, kernels=None, missing=None, broken=None):
    """Run code, in which `compiled_modules()` lists those of fracore that are loaded.

    `kernels` is FRACORE_KERNELS. The compiled modules that match the pattern `missing` are not
    found, and those that match `broken` fail to load.
    """
    environment = {name: value for name, value in os.environ.items() if name != "FRACORE_KERNELS"}
    if kernels is not None:
        environment["FRACORE_KERNELS"] = kernels
    script = _PREAMBLE.format(path=sys.path, missing=missing, broken=broken) + code
    command = [sys.executable, "-c", script]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)


def output_of(code, **options):
    """Return what such code prints. It must succeed, and write nothing to standard error."""
    result = run_python(code, **options)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout.strip()
