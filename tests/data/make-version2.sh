#!/bin/sh
# How the files in version2/ were made. The argument is the command as commit df25a05 builds it.
# Do not make them again with a later build: their purpose is to stay as that release wrote them.
set -eu
program=$1
cd "$(dirname "$0")"
mkdir -p version2
scratch=$(mktemp -d)

# Runs the command until a limit stops it, which is exit code 3.
pause() {
    name=$1
    shift
    "$program" "$@" --input uncentred.npz --output "$scratch/x.h5" --json \
        --checkpoint "version2/$name.checkpoint" --resume >/dev/null 2>&1 || [ $? = 3 ]
}

# Gives the command several turns with no time, each of which does the least work that it can.
turns() {
    count=$1
    shift
    for _ in $(seq "$count"); do pause "$@" --time-limit 1e-9; done
}

rows="--graph ring:3"
columns="--graph ring:3 --partition column"
pause row-steps $rows --finish off --tol 1e-4 --max-steps 20
pause column-steps $columns --finish off --tol 1e-4 --max-steps 20
turns 1 row-finish $rows
turns 2 row-finish-budget $rows --tau 8
turns 1 column-finish $columns
turns 2 column-finish-private $columns --finish private
turns 2 working-set --algorithm working-set
turns 3 first-order --algorithm first-order
turns 3 first-order-lasso --algorithm first-order --lambda 1
turns 3 several --algorithm auto --rhs uncentred-B.npy
turns 1 intercept-finish $rows --intercept --sigma 2
pause intercept-steps $columns --intercept --sigma 2 --finish off --tol 1e-4 --max-steps 20
turns 2 intercept-working-set --algorithm working-set --intercept --lambda 1
turns 3 intercept-first-order --algorithm first-order --intercept --standardize --lambda 1
turns 4 path path --algorithm auto --intercept --lambdas 4 --folds 3
turns 26 path-folds path --algorithm auto --intercept --lambdas 4 --folds 3

"$program" --input uncentred.npz --intercept --lambda 1 --output version2/intercept.solution.h5
"$program" --input uncentred.npz --rhs uncentred-B.npy --output version2/several.solution.h5
"$program" path --input uncentred.npz --intercept --lambdas 4 --folds 3 --output version2/path.h5
"$program" convert --input uneven.h5 --graph ring:2 --output 'version2/rows{node}.h5'
"$program" convert --input uneven.h5 --nodes 2 --partition column --output 'version2/columns{node}.h5'
rm -r "$scratch"
