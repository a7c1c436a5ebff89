#!/bin/sh
# dotnet format has no rule for the length of a line, so this checks .editorconfig's limit.
set -eu
cd "$(dirname "$0")/.."

limit=$(sed -n 's/^max_line_length = //p' .editorconfig)
# The pattern counts characters, not bytes: in UTF-8, bytes from 128 to 191 only continue a character.
character="$(printf '[^\200-\277][\200-\277]*')"
if LC_ALL=C grep -rnE --include='*.cs' --exclude-dir=bin --exclude-dir=obj \
  "^($character){$((limit + 1))}" src tests examples benchmarks; then
  echo "These lines of C# are over $limit columns." >&2
  exit 1
fi
