#!/usr/bin/env bash
# Installs those of the named Debian packages that are missing, or prints the command that would.
set -uo pipefail
command -v dpkg-query >/dev/null || exit 0
missing=()
for package in "$@"; do
    [[ $(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
done
((${#missing[@]})) || exit 0

as_root=$([[ $EUID -eq 0 ]] || echo "sudo -n")
if $as_root true 2>/dev/null; then
    echo "Installing ${missing[*]}."
    $as_root apt-get update -qq &&
        $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null &&
        exit 0
fi
echo "Some system packages are missing, and tests that need them will skip. To install them:"
echo "    sudo apt-get install ${missing[*]}"
