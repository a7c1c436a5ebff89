#!/usr/bin/env bash
# The linker that build-native.sh gives to .NET: gcc for EPSF_PROCESSOR, with glibc 2.17 in place of its own.
set -euo pipefail
sysroot=$(dirname "$0")/../build/platforms/sysroots/$EPSF_PROCESSOR-conda-linux-gnu/sysroot
[ -d "$sysroot" ] || { echo "$sysroot is missing. Run scripts/setup.sh manylinux." >&2; exit 1; }

# Only clang knows --target.
arguments=()
for argument; do
  [[ $argument == --target=* ]] || arguments+=("$argument")
done

# With --sysroot alone, Debian's gcc still prefers its own glibc. "-z defs" refuses a symbol that 2.17 lacks.
exec "$EPSF_PROCESSOR-linux-gnu-gcc" --sysroot="$sysroot" -B"$sysroot/usr/lib64" -L"$sysroot/lib64" \
  -L"$sysroot/usr/lib64" -Wl,-z,defs "${arguments[@]}"
