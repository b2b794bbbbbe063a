# shellcheck shell=bash
# Functions that fuzz/run and fuzz/coverage source. Both call them from the repository's root.

# Selects the targets named in the arguments, or all targets if there are none.
choose_targets() {
  local name
  targets=("$@")
  ((${#targets[@]})) || mapfile -t targets < <(basename -s .rs fuzz/fuzz_targets/*.rs)
  for name in "${targets[@]}"; do
    [[ -f fuzz/fuzz_targets/$name.rs ]] || { echo "error: there is no target '$name'" >&2 && exit 2; }
  done
}

# build WRAPPER: builds the targets with fuzz/WRAPPER around rustc, and notes each one's path in `binaries`.
# The build selects the same features as `cargo test --workspace`, so dependencies are not rebuilt.
declare -A binaries
build() {
  local name built
  built=$(RUSTC_WORKSPACE_WRAPPER=$PWD/fuzz/$1 "${CARGO:-cargo}" test --workspace --no-run --profile "${PROFILE:-test}" \
    --features wicketgate-fuzz/libfuzzer "${targets[@]/#/--bin=}" --message-format json-render-diagnostics)
  for name in "${targets[@]}"; do
    # shellcheck disable=SC2034 # The scripts that source this read it.
    binaries[$name]=$(sed -n "s|.*\"executable\":\"\([^\"]*/$name-[0-9a-f]*\)\".*|\1|p" <<<"$built")
    mkdir -p "fuzz/corpus/$name" "fuzz/artifacts/$name"
  done
}
