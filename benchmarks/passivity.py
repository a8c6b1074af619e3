"""Passive models beside pyMOR and scikit-rf, and a saved file as Octave reads it.

python benchmarks/passivity.py [reductions] [fits] [octave]

Every side has one thread. The four-port is a measurement from the scikit-rf developers.
"""

import contextlib
import io
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import control as ct
import numpy as np
import scipy.io
import scipy.linalg as la
import skrf
from objectives import measured
from pymor.core.logger import set_log_levels
from pymor.models.iosys import LTIModel
from pymor.reductors.bt import PRBTReductor
from skrf.vectorFitting import VectorFitting
from tables import markdown
from threadpoolctl import threadpool_limits
from timing import timed

import control_fwmor as fw

# Positive-real balancing needs D + D' to be definite. So both sides get models with so small a D.
FEEDTHROUGH = 1e-4


def with_ports(A, B):
    return ct.ss(A, B, B.T, FEEDTHROUGH * np.eye(B.shape[1]))


def list_models():
    """A mobility with 30 modes, a damped chain of 50 masses, and a line of 40 sections."""
    rng = np.random.default_rng(0)
    modes, shapes = np.sort(rng.uniform(1, 100, 30)), rng.standard_normal((30, 2))
    links = np.eye(50) - np.eye(50, k=1)
    chain = np.block([[0 * links, links], [-links.T, -np.eye(50) / 4]])
    line = 40 * (np.eye(80, k=-1) - np.eye(80, k=1)) - np.diag(np.tile([0.4, 0.05], 40))
    structure = np.kron(np.diag(modes), [[0, 1], [-1, -0.04]])
    return {
        "Mobility": (with_ports(structure, np.kron(shapes, [[0], [1]])), (6, 12, 20)),
        "Chain": (with_ports(chain, np.eye(100, 2, -50) / 2), (4, 8, 12)),
        "Line": (with_ports(line, np.eye(80, 1) * 40**0.5), (4, 12, 20)),
    }


def balance_positive_real(model, r):
    small = PRBTReductor(LTIModel.from_matrices(model.A, model.B, model.C, model.D)).reduce(r)
    A, B, C, D, E = small.to_matrices()
    E = np.eye(r) if E is None else E
    return ct.ss(la.solve(E, A), la.solve(E, B), C, D)


def measure_h2(model):
    return np.sqrt(np.trace(model.C @ ct.lyap(model.A, model.B @ model.B.T) @ model.C.T))


def reductions():
    """Without weights, as the peer has none."""
    rows = []
    for name, (model, orders) in list_models().items():
        for r in orders:
            calls = [partial(fw.fwh2red, model, r, passive=kind) for kind in (True, False)]
            ours, free, peer = (
                timed(call, 2) for call in (*calls, partial(balance_positive_real, model, r))
            )
            errors = (
                measure_h2(model - one.result) / measure_h2(model) for one in (ours, free, peer)
            )
            ratios = (ours.seconds / one.seconds for one in (free, peer))
            rows.append([name, r, *(f"{x:.4g}" for x in errors), *(f"{x:.1f}" for x in ratios)])
    head = ["`passive=True`", "Without it", "pyMOR", "Time over that without", "Time over pyMOR's"]
    markdown(["Model", "Order", *head], rows)


def fit_vectors(network, poles):
    """Return the response and whether it is passive, from the best spacing of the first poles."""
    found = []
    for spacing in ("lin", "log"):
        fit = VectorFitting(network)

        def work(fit=fit, spacing=spacing):
            with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
                warnings.simplefilter("ignore")
                fit.vector_fit(0, poles // 2, spacing, enforce_dc=False)
                fit.passivity_enforce()

        seconds = timed(work).seconds
        ports = range(network.nports)
        values = [[fit.get_model_response(i, j, network.f) for j in ports] for i in ports]
        error = la.norm(np.moveaxis(values, 2, 0) - network.s) / la.norm(network.s)
        found.append((not fit.is_passive(), error, seconds))
    return min(found)


def fits():
    """Vector fitting needs four states for each of its poles."""
    data = measured("four_port")
    omega, values = data.omega, np.moveaxis(data.frdata, 2, 0)
    network = skrf.Network(f=omega / (2 * np.pi), f_unit="Hz", s=values)
    rows = []
    for r in (16, 24, 40, 56, 80):
        ours, free = (timed(partial(fw.fitfrd, network, r, passive=kind)) for kind in (True, False))
        assert ct.linfnorm(ours.result, 1e-10)[0] <= 1 + 1e-8
        errors = [
            la.norm(np.moveaxis(one.result(1j * omega), 2, 0) - values) / la.norm(values)
            for one in (ours, free)
        ]
        is_active, error, seconds = fit_vectors(network, r // 4)
        peer = f"{error:.3g}" + (", still active" if is_active else "")
        ratios = (f"{ours.seconds / other:.1f}" for other in (free.seconds, seconds))
        rows.append([r, *(f"{x:.3g}" for x in errors), peer, *ratios])
    head = ["Without it", "scikit-rf", "Time over that without", "Time over scikit-rf's"]
    markdown(["States", "`passive=True`", *head], rows)


def octave():
    names = {"inputs": ["Kraft", "Außenluft"], "outputs": ["v[0]", "v[1]"]}
    model = ct.ss(ct.c2d(list_models()["Mobility"][0], 0.01), **names)
    script = (
        "pkg load control; load model.mat; "
        "sys = ss(A, B, C, D, Ts, 'InputName', InputName, 'OutputName', OutputName); "
        "[a, b, c, d, t] = ssdata(sys); name = uint8(sys.inputname{2}); "
        "save -v6 back.mat a b c d t name"
    )
    with tempfile.TemporaryDirectory() as folder:
        fw.save(Path(folder, "model.mat"), model)
        subprocess.run(
            ["octave", "-q", "--eval", script], cwd=folder, check=True, capture_output=True
        )
        back = scipy.io.loadmat(Path(folder, "back.mat"))
    same = all(np.array_equal(back[M.lower()], getattr(model, M)) for M in "ABCD")
    same = same and back["t"] == model.dt and back["name"].tobytes().decode() == "Außenluft"
    print(f"Octave reads the same matrices, sampling time and names: {bool(same)}")


if __name__ == "__main__":
    set_log_levels({"pymor": "ERROR"})
    groups = {group.__name__: group for group in (reductions, fits, octave)}
    with threadpool_limits(1):
        for name in sys.argv[1:] or groups:
            groups[name]()
