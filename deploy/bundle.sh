#!/usr/bin/env bash
# Build an offline bundle for controllers: Wayside, only the agent's dependencies, and the installer.
#
#   deploy/bundle.sh OUT.tar.gz [PIP DOWNLOAD OPTION...]
#
# For another kind of machine, pass pip's options: --platform manylinux_2_28_aarch64 --python-version 3.11
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
out=${1:?usage: bundle.sh OUT.tar.gz [PIP DOWNLOAD OPTION...]}
shift
python=${PYTHON:-python3}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
bundle=$work/wayside-agent

"$python" -m pip wheel --quiet --no-deps --wheel-dir "$bundle/wheels" "$here/.."
# The agent's dependencies are the first group in pyproject.toml.
sed -n '/# The agent needs only/,/# Aggregator/s/^ *"\(.*\)",$/\1/p' "$here/../pyproject.toml" > "$work/agent.txt"
"$python" -m pip download --quiet --only-binary :all: --dest "$bundle/wheels" \
    -c "$here/../constraints.txt" -r "$work/agent.txt" "$@"
cp "$here"/{install.sh,wayside-agent.service,70-wayside.rules} "$bundle"
tar -czf "$out" -C "$work" wayside-agent
echo "Wrote $out. On the controller: tar xf ${out##*/} && sudo wayside-agent/install.sh agent SITE_FOLDER"
