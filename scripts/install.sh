# Functions that install what is missing, for the other scripts to source.

# debian_packages NAME...
debian_packages() {
    if ! command -v dpkg-query >/dev/null; then
        echo "not a Debian system; make sure that you have the equivalents of: $*" >&2
        return
    fi
    local package missing=() as_root=()
    for package in "$@"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || as_root=(sudo)
    echo "installing ${missing[*]}" >&2
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -q -y --no-install-recommends "${missing[@]}"
}

# python_packages FOLDER NAME...: a virtual environment with these packages.
python_packages() {
    local folder=$1
    shift
    python3 -c 'import ensurepip' 2>/dev/null || debian_packages python3-venv
    [[ -x $folder/bin/pip ]] || python3 -m venv "$folder"
    "$folder/bin/pip" install --quiet "$@"
}
