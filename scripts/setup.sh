#!/usr/bin/env bash
# Install what is missing: what is there comes first, then pip in .venv, then Debian's packages.
#
#   setup.sh toolchain   the .NET 10 SDK and a C linker
#   setup.sh packages    a Python with our dependencies; build/python then runs it
#   setup.sh manual      the same, with Sphinx and its extensions
#   setup.sh bench       the same, with sep
#   setup.sh programs    Python's shared library; and a browser and astrometry.net, for a few tests
#   setup.sh linters     ruff and mypy, from conda-forge if pip fails; "build/linter ruff" then runs one
#   setup.sh manylinux   linkers for x86-64 and aarch64, and glibc 2.17 to link against
#   setup.sh platforms   qemu and Wine, a Python for each platform in build/platforms, and checkers of wheels
set -euo pipefail
cd "$(dirname "$0")/.."
mkdir -p build

PACKAGES=(numpy scipy astropy photutils matplotlib click tqdm ccdproc astroalign jinja2 pytest nbclient ipykernel
  distributed hypothesis asdf asdf_astropy)
SPHINX_PACKAGES=(sphinx numpydoc myst_parser furo)
# mypy reads the types of these packages, as conda-forge names them. It takes the others on trust.
TYPED_PACKAGES=(numpy matplotlib-base click jinja2)

fail() { echo "$1" >&2; exit 1; }

has() { command -v "$1" >/dev/null; }

apt_install() {
  has apt-get || return 1
  local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)
  [ "$(id -u)" = 0 ] || apt=(sudo "${apt[@]}")
  echo "Installing with apt: $*"
  "${apt[@]}" update || true
  "${apt[@]}" install -y --no-install-recommends "$@" >build/apt.log
}

pip_install() {
  local python=${PYTHON:-python3} is_new=true
  [ ! -e .venv ] || is_new=false
  echo "Trying pip in .venv: $*"
  {
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' &&
      { ! $is_new || "$python" -m venv .venv; } &&
      .venv/bin/python -m pip install --retries 1 --timeout 10 "$@"
  } >build/pip.log 2>&1 && return
  echo "pip could not install them: see build/pip.log."
  ! $is_new || rm -rf .venv
  return 1
}

# The arguments are a folder and its packages.
conda_install() {
  local conda prefix=$1
  shift
  for conda in micromamba mamba conda; do
    has $conda || continue
    echo "Installing with $conda in $prefix: $*"
    $conda create --yes --prefix "$PWD/$prefix" --override-channels --channel conda-forge "$@" \
      >build/conda.log 2>&1 && return
    echo "$conda could not install them: see build/conda.log."
  done
  return 1
}

# Make a conda environment in build/platforms, unless it is there. The arguments are its name and its packages.
platform_from_conda() {
  local prefix=build/platforms/$1
  shift
  [ ! -e "$prefix/.ready" ] || return 0
  has micromamba || has mamba || has conda ||
    fail "This needs micromamba, mamba or conda on the PATH, to install from conda-forge: $*
Without one, \`make wheel\` still builds a wheel for this machine, and \`make wheel-portable\` one for any."
  rm -rf "$prefix"
  conda_install "$prefix" "$@" || exit 1
  touch "$prefix/.ready"
}

# Write a script that runs a command with further arguments.
launcher() {
  local file=$1
  shift
  printf '#!/usr/bin/env bash\nexec %s"$@"\n' "$(printf '%q ' "$@")" >"$file"
  chmod +x "$file"
}

# The arguments are the modules that it must have.
find_python() {
  local check='import importlib.util as u, sys
sys.exit(sys.version_info < (3, 11) or not all(map(u.find_spec, sys.argv[1:])))'
  for python in ${PYTHON:+"$PYTHON"} "$PWD/.venv/bin/python" python3 /usr/bin/python3; do
    if has "$python" && "$python" -c "$check" "$@" 2>/dev/null; then
      launcher build/python "$(command -v "$python")"
      return
    fi
  done
  return 1
}

# Find or make a Python with the modules that are the arguments.
provide_python() {
  local debian=("${@/#/python3-}")
  # Debian's names have hyphens, and its package of the theme has no prefix.
  debian=("${debian[@]//_/-}")
  debian=("${debian[@]/python3-furo/furo}")
  find_python "$@" || { pip_install "$@" && find_python "$@"; } ||
    { apt_install "${debian[@]}" python3-venv && find_python "$@"; } ||
    fail "Install Python 3.11 or later with $*, and try again."
}

find_linters() {
  local path=$PWD/.venv/bin:$PWD/build/conda/bin:$PATH
  PATH=$path has ruff && PATH=$path has mypy && launcher build/linter env PATH="$path"
}

has_sdk() { [[ $(dotnet --list-sdks 2>/dev/null) =~ (^|$'\n')10\. ]]; }

case ${1:-} in
  toolchain)
    { has gcc || has clang; } && { has objcopy || [ "$(uname -s)" = Darwin ]; } ||
      apt_install gcc libc6-dev binutils || fail "Install a C compiler, gcc or clang, and try again."
    has_sdk || apt_install dotnet-sdk-10.0 ||
      curl -fsSL https://dot.net/v1/dotnet-install.sh | bash -s -- --channel 10.0 --install-dir build/dotnet ||
      fail "Install the .NET 10 SDK, and try again."
    ;;
  packages)
    provide_python "${PACKAGES[@]}"
    ;;
  bench)
    provide_python "${PACKAGES[@]}" sep
    ;;
  manual)
    provide_python "${PACKAGES[@]}" "${SPHINX_PACKAGES[@]}"
    ;;
  programs)
    build/python -c 'import glob, sys, sysconfig as s
sys.exit(not glob.glob(f"{s.get_config_var('"'LIBDIR'"')}/libpython{s.get_python_version()}.[sd]*"))' ||
      apt_install libpython3-dev || echo "This Python has no shared library, so C# cannot embed it."
    { has chromium && has solve-field; } ||
      apt_install chromium astrometry.net astrometry-data-tycho2-10-19 ||
      echo "Without Chromium and astrometry.net, their tests are skipped."
    ;;
  linters)
    # Debian has ruff only in its newest suite.
    find_linters || { pip_install ruff mypy "${PACKAGES[@]}" && find_linters; } ||
      { conda_install build/conda ruff mypy "${TYPED_PACKAGES[@]}" && find_linters; } ||
      { apt_install ruff mypy && find_linters; } || fail "Install ruff and mypy, and try again."
    ;;
  manylinux)
    [ "$(uname -s)" = Linux ] || fail "Wheels for Linux are built on Linux."
    for processor in x86_64 aarch64; do
      has $processor-linux-gnu-gcc || apt_install "gcc-${processor/_/-}-linux-gnu" ||
        fail "Install $processor-linux-gnu-gcc, with its binutils, and try again."
    done
    platform_from_conda sysroots sysroot_linux-64=2.17 sysroot_linux-aarch64=2.17
    ;;
  platforms)
    [ "$(uname -sm)" = "Linux x86_64" ] || fail "The other platforms are emulated on x86-64 Linux."
    { has qemu-aarch64 && has wine && has mmdebstrap; } || apt_install qemu-user wine wine64 mmdebstrap ||
      fail "Install qemu-user, Wine and mmdebstrap, and try again."
    platform_from_conda checkers actionlint shellcheck auditwheel twine
    CONDA_OVERRIDE_GLIBC=2.17 platform_from_conda old-glibc python patchelf pip photutils matplotlib-base click tqdm
    # Later versions of Python make a call as they start that Debian 12's Wine lacks.
    CONDA_SUBDIR=win-64 platform_from_conda windows python=3.11 pip numpy psutil "dotnet-runtime>=10"
    # A conda on Linux puts the packages of pure Python where Linux would look for them.
    cp -rn build/platforms/windows/lib/python3.11/site-packages build/platforms/windows/Lib
    if [ ! -e build/platforms/aarch64/.ready ]; then
      echo "Unpacking Debian's Python for aarch64 in build/platforms/aarch64"
      rm -rf build/platforms/aarch64
      mmdebstrap --quiet --variant=extract --architectures=arm64 \
        --include=python3-pip,python3-photutils,python3-matplotlib,python3-click,python3-tqdm \
        bookworm build/platforms/aarch64
      touch build/platforms/aarch64/.ready
    fi
    ;;
  *) fail "Usage: setup.sh toolchain|packages|manual|programs|linters|manylinux|platforms" ;;
esac
