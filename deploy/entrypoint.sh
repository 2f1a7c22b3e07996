#!/bin/sh
set -eu
# numba will not read a cache that it cannot write to, so the image's compiled kernels are copied out.
mkdir -p "$NUMBA_CACHE_DIR"
cp -R /opt/gbmixed/kernels/. "$NUMBA_CACHE_DIR"
exec gbmixed "$@"
