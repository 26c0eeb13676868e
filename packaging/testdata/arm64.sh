#!/usr/bin/env bash
. ./common.sh

install clone/dist/fingerpost-linux-arm64 /usr/bin
demo qemu-aarch64 /usr/bin/fingerpost-linux-arm64
touch passed
