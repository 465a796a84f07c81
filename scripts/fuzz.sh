#!/usr/bin/env bash
# Runs each fuzz target in turn. Usage: fuzz.sh CARGO_FUZZ SECONDS
set -euo pipefail
cd "$(dirname "$0")/../filter/core"

# The engine has no unsafe code, so no sanitizer is needed, and stable Rust will do. Overflow checks are on.
options=(--sanitizer none --debug-assertions --codegen-units 16)
for target in $("$1" fuzz list); do
  mkdir -p "fuzz/corpus/$target"
  "$1" fuzz run "${options[@]}" "$target" "fuzz/corpus/$target" "fuzz/seeds/$target" -- "-max_total_time=$2" -timeout=5
done
