#!/usr/bin/env bash
# An example: two neighbouring regions, each with its own broker, bridged over mutual TLS. It only writes files.
#
#   deploy/two-regions.sh [EAST_HOST EAST_PORT WEST_HOST WEST_PORT]
set -euo pipefail

wayside enrol region east --host "${1:-localhost}" --port "${2:-8883}"
wayside enrol region west --host "${3:-localhost}" --port "${4:-8884}" --neighbour east
wayside enrol site north --region east
wayside enrol site south --region west
# East passes the vehicles of its border site on to west.
sed -i 's/^share_sites = \[\]/share_sites = ["north"]/' deployment/regions/east/region.toml
