"""One step of Rodas5P, an L-stable Rosenbrock method of order 5 for stiff problems (Steinebach 2023).

Stage i solves (I / (GAMMA h) − J) k_i = f(y + Σ A_ij k_j) + Σ C_ij k_j / h. The last stage gives the step's error.
"""

from abcsmc.numerics.jit import inlined, inner
from abcsmc.solvers.sparse_lu import SparseLU, factorise, solve
from abcsmc.solvers.stepping import Stepping, add_weighted, find_slopes

GAMMA = 0.21193756319429014
A2 = (3.0,)
A3 = (2.849394379747939, 0.45842242204463923)
A4 = (-6.954028509809101, 2.489845061869568, -10.358996098473584)
A5 = (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641)
A6 = (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946)
A7, A8 = (*A6, 1.0), (*A6, 1.0, 1.0)
C2 = (-14.155112264123755,)
C3 = (-17.97296035885952, -2.859693295451294)
C4 = (147.12150275711716, -1.41221402718213, 71.68940251302358)
C5 = (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306)
C6 = (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471)
C7 = (
    30.91273214028599,
    -3.1208243349937974,
    77.79954646070892,
    34.28646028294783,
    -19.097331116725623,
    -28.087943162872662,
)
C8 = (
    37.80277123390563,
    -3.2571969029072276,
    112.26918849496327,
    66.9347231244047,
    -40.06618937091002,
    -54.66780262877968,
    -9.48861652309627,
)
# The last stage is the error of a solution of lower order, and on stiff problems some ten times that of the one that is
# kept. With this share of it, a tolerance gives about the accuracy that it gives the explicit method.
_ERROR_SHARE = 0.25


@inlined
def _stage(work: Stepping, lu: SparseLU, h: float, weights: tuple[float, ...], coupling: tuple[float, ...]) -> None:
    add_weighted(work.new, work.system.y, 1.0, weights, work.stages)
    find_slopes(work, work.new, work.spare)
    own = work.stages[len(weights)]
    add_weighted(own, work.spare, 1 / h, coupling, work.stages)
    solve(lu, own)


@inner
def stiff_step(work: Stepping, lu: SparseLU, h: float) -> None:
    """`lu.matrix` must hold the Jacobian at `system.y`."""
    factorise(lu, 1 / (GAMMA * h))
    first = work.stages[0]
    for i in range(len(first)):
        first[i] = work.slopes[i]
    solve(lu, first)
    _stage(work, lu, h, A2, C2)
    _stage(work, lu, h, A3, C3)
    _stage(work, lu, h, A4, C4)
    _stage(work, lu, h, A5, C5)
    _stage(work, lu, h, A6, C6)
    _stage(work, lu, h, A7, C7)
    _stage(work, lu, h, A8, C8)
    for i in range(len(first)):
        work.error[i] = _ERROR_SHARE * work.stages[7, i]
        work.new[i] += work.stages[7, i]
    find_slopes(work, work.new, work.new_slopes)
