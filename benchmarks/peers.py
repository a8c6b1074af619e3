"""Our peers: Octave's control package, pyMOR, scikit-rf and a literal Algorithm 1."""

import shutil
import subprocess
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import control as ct
import numpy as np
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp
import skrf
from pymor.core.logger import set_log_levels
from pymor.models.iosys import LTIModel
from pymor.reductors.bt import BTReductor
from pymor.reductors.h2 import IRKAReductor
from skrf.vectorFitting import VectorFitting

set_log_levels({"pymor": "ERROR"})


def _run_octave(script, systems, **variables):
    """The variables that a script saves in results.mat, or None without Octave or its package."""
    if not shutil.which("octave"):
        return None
    define = "".join(f"{name} = ss({name}.A, {name}.B, {name}.C, {name}.D);" for name in systems)
    script = f"pkg load control; load systems.mat; {define} {script}"
    with tempfile.TemporaryDirectory() as folder:
        matrices = {name: {M: getattr(sys, M) for M in "ABCD"} for name, sys in systems.items()}
        scipy.io.savemat(Path(folder, "systems.mat"), {"unused": 0, **matrices, **variables})
        done = subprocess.run(["octave", "-q", "--eval", script], cwd=folder, capture_output=True)
        return None if done.returncode else scipy.io.loadmat(Path(folder, "results.mat"))


def octave(statement, repeats, **systems):
    """The least time that Octave takes for a statement, or None without Octave or its package."""
    script = f"best = Inf; for k = 1:{repeats}; tic; {statement}; best = min(best, toc); end;"
    found = _run_octave(script + "save -v6 results.mat best", systems)
    return found and found["best"].item()


def find_octave_blas():
    found = _run_octave("blas = version('-blas'); save -v6 results.mat blas", {})
    return found and found["blas"].item()


def umfpack(Z):
    """The time that UMFPACK takes to factor a sparse matrix, as Octave's `lu` calls it."""
    script = "tic; [L, U, P, Q] = lu(Z); took = toc; save -v6 results.mat took"
    found = _run_octave(script, {}, Z=Z)
    return found and found["took"].item()


def octave_model(call, **systems):
    """The model that a call returns, or None if it fails."""
    found = _run_octave(f"[A, B, C, D] = ssdata({call}); save -v6 results.mat A B C D", systems)
    return found and ct.ss(*(found[M] for M in "ABCD"))


class Irka(NamedTuple):
    model: LTIModel
    converged: bool


def irka(sys, r):
    """With a sparse A where that is sparse."""
    thin = sp.issparse(sys.A) or np.count_nonzero(sys.A) < 0.1 * sys.A.size
    A = sp.csc_array(sys.A) if thin else sys.A
    reductor = IRKAReductor(LTIModel.from_matrices(A, sys.B, sys.C))
    return Irka(reductor.reduce(r, tol=1e-4), reductor.conv_crit[-1] < 1e-4)


def reduced_by(reductor, model, r):
    """A sparse model with its mass matrix, by "irka" or "bt"."""
    A, E = (sp.csc_array(M) for M in (model.A, model.E))
    large = LTIModel.from_matrices(A, model.B, model.C, E=E)
    small = {"irka": IRKAReductor, "bt": BTReductor}[reductor](large).reduce(r)
    A, B, C, _, E = small.to_matrices()
    E = np.eye(r) if E is None else E
    return ct.ss(la.solve(E, A), la.solve(E, B), C, 0)


def vector_fit(data, poles, real, spacing):
    """The response and the time of scikit-rf's fit to an frd, whose entries share their poles."""
    p, m, count = data.frdata.shape
    ports = max(p, m)
    square = np.zeros((count, ports, ports), complex)
    square[:, :p, :m] = data.frdata.transpose(2, 0, 1)
    hertz = data.omega / (2 * np.pi)
    fit = VectorFitting(skrf.Network(frequency=skrf.Frequency.from_f(hertz, unit="Hz"), s=square))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        began = time.perf_counter()
        fit.vector_fit(real, (poles - real) // 2, spacing, enforce_dc=False)
        seconds = time.perf_counter() - began
    values = [[fit.get_model_response(i, j, hertz) for j in range(m)] for i in range(p)]
    return np.array(values), seconds


def algorithm_1(sys, start, Wi, Wo, steps):
    """The paper's steps for strictly proper weights, with every equation sent to scipy."""
    A, B, C, (Ar, Br, Cr) = sys.A, sys.B, sys.C, (start.A, start.B, start.C)
    Pi = la.solve_continuous_lyapunov(Wi.A, -Wi.B @ Wi.B.T)
    Qo = la.solve_continuous_lyapunov(Wo.A.T, -Wo.C.T @ Wo.C)
    P13 = la.solve_sylvester(A, Wi.A.T, -B @ Wi.C @ Pi)
    Q14 = la.solve_sylvester(A.T, Wo.A, -C.T @ Wo.B.T @ Qo)
    for _ in range(steps):
        P23 = la.solve_sylvester(Ar, Wi.A.T, -Br @ Wi.C @ Pi)
        Q24 = la.solve_sylvester(Ar.T, Wo.A, Cr.T @ Wo.B.T @ Qo)
        P12 = la.solve_sylvester(A, Ar.T, -B @ Wi.C @ P23.T - P13 @ Wi.C.T @ Br.T)
        Q12 = la.solve_sylvester(A.T, Ar, Q14 @ Wo.B @ Cr - C.T @ Wo.B.T @ Q24.T)
        V, W = np.linalg.qr(P12)[0], np.linalg.qr(Q12)[0]
        W = W @ np.linalg.inv(V.T @ W)
        Ar, Br, Cr = W.T @ A @ V, W.T @ B, C @ V
    return Ar, Br, Cr
