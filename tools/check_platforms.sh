#!/usr/bin/env bash
# Build wheels for other platforms and compilers, and test each as far as x86-64 Linux can.
# The arguments name some of the checks below; the default is all. The sdist must be in dist/.
# docs/contributing.md lists the programs that this needs.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$root/build/platforms
export OPENBLAS_NUM_THREADS=1
# It names a kernel of the host's processor, which another processor's OpenBLAS does not know.
unset OPENBLAS_CORETYPE

# Emulation is slow, and an emulated Python cannot start another.
EMULATED_TESTS=(
    tests/_kernels tests/_laplace tests/special/test_mittag_leffler.py tests/calculus tests/literature
    --ignore tests/_kernels/test_choice.py -k "not ctrl_c and not interrupt and not do_not_import"
)

need() {
    for program in "$@"; do
        command -v "$program" >/dev/null || { echo "$program is not installed" >&2 && return 1; }
    done
}

# conda_package FOLDER PLATFORM PACKAGE: unpack a package of conda-forge for some platform, once.
conda_package() {
    need micromamba
    [ -d "$1" ] || micromamba create --quiet --yes --prefix "$1" --platform "$2" -c conda-forge "$3"
}

# build_wheel NAME: build from the sdist, as the environment asks, into $work/NAME/wheel. Then go to
# $work/NAME, which has the tests and no source.
build_wheel() {
    rm -rf "${work:?}/$1"
    mkdir -p "$work/$1/source"
    cd "$work/$1"
    tar -x -f "$root"/dist/*.tar.gz -C source --strip-components 1
    python -m build --wheel --outdir wheel source >build.log 2>&1 || { tail -40 build.log && return 1; }
    mv source/{tests,docs,examples,README.md,LICENSE,pyproject.toml} .
    rm -r source
}

# install_dependencies FOLDER OPTION...: install what the tests need, for another platform.
install_dependencies() {
    python -m pip install --quiet --upgrade --only-binary :all: --python-version 3.11 \
        --target "$1" --group test numpy scipy "${@:2}"
}

test_natively() {
    python -m venv venv
    venv/bin/python -m pip install --quiet "pip>=25.1"
    venv/bin/python -m pip install --quiet --group test wheel/*.whl
    venv/bin/python -m pytest -q -n auto --maxprocesses 4
}

check_clang() {
    need clang
    CC=clang LDSHARED="clang -shared" build_wheel clang
    test_natively
}

# What MSVC compiles: vectors of one lane, with no extension of GCC.
check_one_lane() {
    CFLAGS="-DFRACORE_ONE_LANE" build_wheel one_lane
    test_natively
}

check_aarch64() {
    need qemu-aarch64-static
    local prefix=$work/python-aarch64 sysroot=$work/sysroot-aarch64
    conda_package "$prefix" linux-aarch64 python=3.11
    conda_package "$sysroot" linux-aarch64 sysroot_linux-aarch64=2.28
    FRACORE_TARGET=linux-aarch64 FRACORE_TARGET_PYTHON=$prefix build_wheel aarch64
    auditwheel repair --wheel-dir "$work/wheels" wheel/*.whl
    install_dependencies site --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64

    # The default processor has SVE and pointer authentication, which are very slow to emulate.
    local arm=(qemu-aarch64-static -cpu neoverse-n1 -L "$sysroot/aarch64-conda-linux-gnu/sysroot")
    arm+=("$prefix/bin/python3.11")
    python -m pip install --quiet --no-deps --target site pip
    export PYTHONPATH=$PWD/site
    "${arm[@]}" -m pip install --quiet --no-index --no-deps --no-compile --target site \
        "$work"/wheels/*aarch64.whl
    "${arm[@]}" -m fracore simulate examples/supercapacitor.cir
    "${arm[@]}" -m pytest -q "${EMULATED_TESTS[@]}"
}

check_windows() {
    need wine
    local prefix=$work/python-windows
    conda_package "$prefix" win-64 python=3.11
    # Windows cannot tell the lib folder that micromamba makes from Python's Lib.
    rm -rf "${prefix:?}/lib"
    FRACORE_TARGET=win-amd64 FRACORE_TARGET_PYTHON=$prefix build_wheel windows
    cp wheel/*.whl "$work/wheels"
    # pip picks conditional dependencies for the host, so those of Windows are named here.
    install_dependencies "$prefix/Lib/site-packages" --platform win_amd64 pip colorama tzdata

    # Python's own C runtime is Microsoft's. Wine's lacks functions that NumPy needs.
    export WINEPREFIX=$work/wine WINEDEBUG=-all WINEDLLOVERRIDES="ucrtbase=n;mscoree,mshtml="
    export WINEPATH="Z:$prefix/Library/bin"
    WINEDLLOVERRIDES="mscoree,mshtml=" wine winecfg -v win10
    # Under Wine, Python needs pipes for its standard streams.
    windows_python() { true | wine "$prefix/python.exe" "$@" 2>&1 | cat; }
    windows_python -m pip install --quiet --no-index --no-deps --force-reinstall wheel/*.whl
    windows_python -m fracore --version
    # Under Wine 8 a Dask cluster never starts, even with no work for it.
    windows_python -m pytest -q -n auto --maxprocesses 4 -k "not dask"
}

check_macos() {
    local prefix=$work/python-macos
    conda_package "$prefix" osx-arm64 python=3.11
    FRACORE_TARGET=macos-arm64 FRACORE_TARGET_PYTHON=$prefix build_wheel macos
    cp wheel/*.whl "$work/wheels"
}

check_workflow() {
    conda_package "$work/actionlint" linux-64 actionlint
    "$work/actionlint/bin/actionlint" "$root"/.github/workflows/*.yml
}

# Each check has a shell of its own, so that the first error ends that check and no other.
if [ "${1:-}" = --one ]; then
    "check_$2"
    exit
fi

[ $# -gt 0 ] || set -- workflow clang one_lane aarch64 windows macos
mkdir -p "$work/wheels"
failed=()
for name in "$@"; do
    echo "== $name"
    "$0" --one "$name" || failed+=("$name")
done
ls "$work/wheels"
[ ${#failed[@]} = 0 ] || { echo "failed: ${failed[*]}" >&2 && exit 1; }
