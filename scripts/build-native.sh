#!/bin/sh
# Compile the core ahead of time.
#
#   build-native.sh             for this machine, into build/native and the Python package
#   build-native.sh PROCESSOR   for Linux with glibc 2.17 on x86_64 or aarch64, into build/manylinux/PROCESSOR
set -eu
cd "$(dirname "$0")/.."

command -v dotnet >/dev/null || {
  echo "Building epsf-net needs the .NET 10 SDK. Install it, or install a wheel of epsf-net." >&2
  exit 1
}
case $(uname -s) in
  Linux) system=linux suffix=so ;;
  Darwin) system=osx suffix=dylib ;;
  *) echo "epsf-net builds on Linux and macOS, not on $(uname -s)." >&2; exit 1 ;;
esac
case ${1:-$(uname -m)} in
  x86_64) processor=x64 ;;
  aarch64 | arm64) processor=arm64 ;;
  *) echo "epsf-net builds for x86-64 and arm64, not for ${1:-$(uname -m)}." >&2; exit 1 ;;
esac

# The analyzers take longer than the compiler, and `make lint` runs them. So these builds have their own
# intermediate files, which the portable wheel shares. The library is always linked again, since the linker may differ.
publish() {
  rm -f "build/artifacts/bin/Epsf.Abi/release_$system-$processor/native/Epsf.Abi.$suffix"
  dotnet publish src/Epsf.Abi -c Release -r "$system-$processor" --artifacts-path build/artifacts \
    -p:RunAnalyzers=false --nologo --disable-build-servers "$@"
}

if [ $# = 1 ]; then
  export EPSF_PROCESSOR="$1"
  publish -o "build/manylinux/$1" \
    -p:CppCompilerAndLinker="$PWD/scripts/link-manylinux.sh" -p:ObjCopyName="$1-linux-gnu-objcopy"
  exit
fi

publish -o build/native -p:CppCompilerAndLinker="$(command -v clang >/dev/null && echo clang || echo gcc)"

# install makes a new file, so a running Python keeps the library that it loaded.
install -m 755 "build/native/Epsf.Abi.$suffix" "python/epsf_net/libepsf.$suffix"
