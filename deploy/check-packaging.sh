#!/bin/bash
# Installs the last commit twice, each time in a clean environment outside the checkout, and drives the
# simulator there: as a wheel, through install.sh and a scratch root, and with pip straight from git.
# Needs the package index. PYTHON names the interpreter.
set -euo pipefail

checkout=$(dirname "$(dirname "$(realpath "$0")")")
python=${PYTHON:-python3}
scratch=$(mktemp -d)
server=

clean_up() {
    if [[ -n $server ]]; then
        kill "$server" 2>/dev/null || true
        wait "$server" || true
        tail -n 20 "$scratch/serve.log" >&2
    fi
    rm -rf "$scratch"
}
trap clean_up EXIT
trap 'echo "check-packaging.sh: line $LINENO failed: $BASH_COMMAND" >&2' ERR
set -E

free_port() {
    "$python" -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])'
}

page() {
    "$python" -c '
import sys, urllib.request as web
sys.stdout.buffer.write(web.build_opener(web.ProxyHandler({})).open(sys.argv[1], timeout=30).read())' "$1"
}

eventually() {
    local deadline=$((SECONDS + 180))
    until "$@" >"$scratch/answer" 2>"$scratch/error"; do
        if ((SECONDS > deadline)) || ! kill -0 "$server" 2>/dev/null; then
            cat "$scratch/error" >&2
            return 1
        fi
        sleep 1
    done
}

try_out() {
    local m3=$1 port http_port
    port=$(free_port)
    http_port=$(free_port)
    M3_STATE_DIR=$(mktemp -d -p "$scratch")
    export M3_STATE_DIR M3_URL=opc.tcp://127.0.0.1:$port M3_CLIENT_DIR=$M3_STATE_DIR/client

    "$m3" --version
    _M3_COMPLETE=complete_bash COMP_WORDS="m3 got" COMP_CWORD=1 "$m3" | grep -x goto
    "$m3" config example >m3.toml
    cmp m3.toml telescope.toml
    "$m3" config check m3.toml
    "$m3" serve --simulate --speed 20 --port "$port" --http-port "$http_port" 2>serve.log &
    server=$!
    eventually "$m3" status
    eventually page "http://127.0.0.1:$http_port/"
    grep -q "<title>M3 deviator" answer
    page "http://127.0.0.1:$http_port/static/panel.css" >/dev/null
    "$m3" init
    "$m3" goto nasmyth_a
    "$m3" status --json | grep '"focus": "nasmyth_a"' >/dev/null
    "$m3" history --events | grep ',command,GoTo,done,'
    "$m3" archive --once
    kill "$server"
    wait "$server"
    server=
}

unset PYTHONPATH M3_DB M3_USER M3_PASSWORD_FILE
cd "$scratch"
git clone --quiet "$checkout" source
cp source/config/telescope.toml .

echo "== pip install git+file://"
"$python" -m venv from-git
from-git/bin/pip install --quiet --constraint source/constraints.txt "git+file://$checkout"
try_out "$scratch/from-git/bin/m3"

echo "== a wheel, through install.sh"
from-git/bin/pip wheel --quiet --no-deps --wheel-dir dist ./source
source/deploy/install.sh --root root --python "$python" --package dist/*.whl
rm -rf source from-git
try_out "$scratch/root/usr/local/bin/m3"

echo "Both installations work."
