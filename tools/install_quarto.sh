#!/bin/sh
# Make sure that `quarto` runs. If it is not on PATH, install it inside the given virtual environment.
set -eu
command -v quarto >/dev/null && exit

environment=$(cd "$1" && pwd)
prefix=$environment/quarto
# Quarto is tested at this version.
package="quarto=1.9"

if manager=$(command -v micromamba); then
    run="run"
elif manager=$(command -v conda); then
    run="run --no-capture-output"
else
    echo "The site needs Quarto. Install it from https://quarto.org/docs/get-started/, or put" >&2
    echo "micromamba or conda on PATH and run this again to get it from conda-forge." >&2
    exit 1
fi

"$manager" create --yes --quiet --prefix "$prefix" --override-channels --channel conda-forge "$package"
# conda-forge's Quarto finds its parts only in an activated environment. That names a wrong path
# for its compiled HTML parser, without which Quarto falls back on a slower one.
parser=QUARTO_DENO_DOM=$prefix/lib/deno_dom.so
cat >"$environment/bin/quarto" <<LAUNCHER
#!/bin/sh
exec "$manager" $run --prefix "$prefix" env "$parser" "$prefix/bin/quarto" "\$@"
LAUNCHER
chmod +x "$environment/bin/quarto"
