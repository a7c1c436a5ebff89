#!/bin/sh
# Compile the core ahead of time, and put the library in the Python package.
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
case $(uname -m) in
  x86_64) processor=x64 ;;
  aarch64 | arm64) processor=arm64 ;;
  *) echo "epsf-net builds for x86-64 and arm64, not for $(uname -m)." >&2; exit 1 ;;
esac
linker=$(command -v clang >/dev/null && echo clang || echo gcc)

dotnet publish src/Epsf.Abi -c Release -r "$system-$processor" -o build/native \
  -p:CppCompilerAndLinker="$linker" --nologo --disable-build-servers

# install makes a new file, so a running Python keeps the library that it loaded.
install -m 755 "build/native/Epsf.Abi.$suffix" "python/epsf_net/libepsf.$suffix"
