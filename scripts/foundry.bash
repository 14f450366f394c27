# What the checks with Foundry share. Sourcing this installs cast and anvil into the user's cache, builds erastate unless
# ERASTATE names it, and makes the folder $work, which goes on exit along with every process in $pids.
# shellcheck shell=bash
set -euo pipefail
shopt -s inherit_errexit 2>/dev/null || true

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
foundry_version=1.7.1
foundry=${XDG_CACHE_HOME:-$HOME/.cache}/erastate/foundry-$foundry_version

fail() { echo "${0##*/}: $*" >&2; exit 1; }

checks=0
# check WHAT FOUND EXPECTED
check() {
    [[ -n $3 && $2 == "$3" ]] || fail "$1: found '$2', expected '$3'"
    echo "ok  $1"
    checks=$((checks + 1))
}

for tool in npm jq; do
    command -v "$tool" >/dev/null || fail "$tool is not installed"
done

# npm's wrappers drop the tools' exit status, so the binaries are run directly.
foundry_binary() { compgen -G "$foundry/node_modules/@foundry-rs/$1-*/bin/$1"; }
if ! { foundry_binary cast && foundry_binary anvil; } >/dev/null; then
    npm install --prefix "$foundry" --ignore-scripts --no-audit --no-fund @foundry-rs/{cast,anvil}@$foundry_version >&2
fi
cast=$(foundry_binary cast) && anvil=$(foundry_binary anvil) || fail "npm has no Foundry for this platform"

# build CARGO_TARGET... prints the path of the executable.
build() {
    (cd "$root" && scripts/with-rocksdb cargo build --locked --package erastate-cli "$@" \
        --message-format json-render-diagnostics) | jq -r '.executable // empty'
}
erastate=${ERASTATE:-$(build --bin erastate)}

work=$(mktemp -d)
pids=()
clean_up() {
    if ((${#pids[@]})); then
        kill "${pids[@]}" 2>/dev/null || true
        wait
    fi
    rm -rf "$work"
}
trap clean_up EXIT
trap 'exit 130' INT TERM

# Keeps the user's Foundry settings out, and anvil's cache of the fork in the temporary folder.
foundry_env=(env -i "HOME=$work" NO_COLOR=1)
cast() { (cd "$work" && "${foundry_env[@]}" "$cast" "$@"); }

# start COMMAND... runs a server, and sets `url` to the address that it prints.
start() {
    local log=$work/server-${#pids[@]}.log address
    : >"$log"
    "$@" >"$log" 2>&1 &
    pids+=($!)
    for _ in {1..600}; do
        if address=$(grep -Eom1 '^(Listening on |Serving .* http://)127\.0\.0\.1:[1-9][0-9]*' "$log"); then
            url=http://127.0.0.1:${address##*:}
            return
        fi
        kill -0 $! 2>/dev/null || break
        sleep 0.1
    done
    fail "a server did not start: $(cat "$log")"
}

# start_anvil OPTION... is `start` for anvil.
start_anvil() { start "${foundry_env[@]}" "$anvil" --host 127.0.0.1 --port 0 "$@"; }
