#!/usr/bin/env bash
# Install what is missing: what is there comes first, then pip in .venv, then Debian's packages.
#
#   setup.sh toolchain   the .NET 10 SDK and a C linker
#   setup.sh packages    a Python with our dependencies; build/python then runs it
#   setup.sh programs    Python's shared library; and a browser and astrometry.net, for a few tests
#   setup.sh linters     ruff and mypy, from conda-forge if pip fails; "build/linter ruff" then runs one
set -euo pipefail
cd "$(dirname "$0")/.."
mkdir -p build

PACKAGES=(numpy scipy astropy photutils matplotlib click tqdm ccdproc astroalign jinja2 pytest nbclient ipykernel
  distributed hypothesis)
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

conda_install() {
  local conda
  for conda in micromamba mamba conda; do
    has $conda || continue
    echo "Installing with $conda in build/conda: $*"
    $conda create --yes --prefix "$PWD/build/conda" --override-channels --channel conda-forge "$@" \
      >build/conda.log 2>&1 && return
    echo "$conda could not install them: see build/conda.log."
  done
  return 1
}

# Write a script that runs a command with further arguments.
launcher() {
  local file=$1
  shift
  printf '#!/usr/bin/env bash\nexec %s"$@"\n' "$(printf '%q ' "$@")" >"$file"
  chmod +x "$file"
}

find_python() {
  local check='import importlib.util as u, sys
sys.exit(sys.version_info < (3, 11) or not all(map(u.find_spec, sys.argv[1:])))'
  for python in ${PYTHON:+"$PYTHON"} "$PWD/.venv/bin/python" python3 /usr/bin/python3; do
    if has "$python" && "$python" -c "$check" "${PACKAGES[@]}" 2>/dev/null; then
      launcher build/python "$(command -v "$python")"
      return
    fi
  done
  return 1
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
    find_python || { pip_install "${PACKAGES[@]}" && find_python; } ||
      { apt_install "${PACKAGES[@]/#/python3-}" python3-venv && find_python; } ||
      fail "Install Python 3.11 or later with ${PACKAGES[*]}, and try again."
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
      { conda_install ruff mypy "${TYPED_PACKAGES[@]}" && find_linters; } ||
      { apt_install ruff mypy && find_linters; } || fail "Install ruff and mypy, and try again."
    ;;
  *) fail "Usage: setup.sh toolchain|packages|programs|linters" ;;
esac
