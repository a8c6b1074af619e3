"""Independent references for the tests: dense solves and general-purpose quadrature."""

import warnings

import control as ct
import numpy as np
import scipy.integrate
import scipy.linalg as la

import control_fwmor as fw

POINTS = np.array([0.7j, 2j, 5j, 11j])


def response(sys, points):
    """Shaped (point, output, input), by one dense solve per point."""
    pencils = np.multiply.outer(np.atleast_1d(points), np.eye(sys.nstates)) - sys.A
    return sys.C @ np.linalg.solve(pencils, sys.B[None]) + sys.D


def h2_error(sys, rsys, Wi=None, Wo=None):
    """By adaptive quadrature of the pointwise difference."""
    parts = [part for part in (sys, rsys, Wi, Wo) if part is not None]
    discrete = any(part.isdtime(strict=True) for part in parts)

    def squared(angle):
        point = np.exp(2j * angle) if discrete else 1j * np.tan(angle)
        error = response(sys, point) - response(rsys, point)
        error = error if Wi is None else error @ response(Wi, point)
        error = error if Wo is None else response(Wo, point) @ error
        return np.sum(abs(error) ** 2) * (2 if discrete else np.cos(angle) ** -2) / np.pi

    poles = np.concatenate([part.poles() for part in parts])
    peaks = abs(np.angle(poles)) / 2 if discrete else np.arctan(abs(poles))
    total = scipy.integrate.quad_vec(
        squared, 0, np.pi / 2, epsrel=1e-9, limit=400, points=np.unique(peaks)
    )
    return float(np.sqrt(total[0]))


def kronecker_sylvester(A, M, F, discrete=False, E=None):
    """X with A X + E X M' + F = 0, or A X M' - E X + F = 0."""
    E, eye = np.eye(len(A)) if E is None else E, np.eye(len(M))
    operator = np.kron(A, M) - np.kron(E, eye) if discrete else np.kron(A, eye) + np.kron(E, M)
    return np.linalg.solve(operator, -F.ravel()).reshape(F.shape)


def gramian(sys):
    return kronecker_sylvester(sys.A, sys.A, sys.B @ sys.B.T, sys.isdtime(strict=True))


def transposed(sys):
    return ct.ss(sys.A.T, sys.C.T, sys.B.T, sys.D.T, sys.dt)


def random_system(rng, n, p=1, m=1, dt=0, feedthrough=False):
    """Stable, with resonances between 0.3 and 10 rad/s, in a random basis."""
    sizes = 10 ** rng.uniform(-0.5, 1, (n + 1) // 2)
    blocks = [w * (np.array([[0, 1], [-1, 0]]) - rng.uniform(0.05, 1) * np.eye(2)) for w in sizes]
    A = la.block_diag(*blocks)[:n, :n]
    B, C, D = (rng.standard_normal(shape) for shape in ((n, m), (p, n), (p, m)))
    return rotated(ct.ss(la.expm(A * dt) if dt else A, B, C, D * feedthrough, dt), rng)


def random_problem(seed, dt=0, n=8):
    """A MIMO model with biproper weights that are not square."""
    rng = np.random.default_rng(seed)
    p, m = rng.integers(1, 4, 2)
    sys = random_system(rng, n, p, m, dt, feedthrough=True)
    return sys, random_system(rng, 2, m, m + 1, dt, True), random_system(rng, 3, p + 1, p, dt, True)


def rotated(sys, rng=None):
    Q = np.linalg.qr((rng or np.random.default_rng(5)).standard_normal(sys.A.shape))[0]
    return ct.ss(Q.T @ sys.A @ Q, Q.T @ sys.B, sys.C @ Q, sys.D, sys.dt)


def is_stable(sys):
    return bool(np.all(abs(sys.poles()) < 1 if sys.dt else sys.poles().real < 0))


def assert_same_response(one, other, rel=1e-6, points=POINTS):
    points = np.exp(0.2 * points) if one.dt else points
    first, second = response(one, points), response(other, points)
    assert abs(first - second).max() <= rel * abs(second).max()


def quietly(function, *args, **kwargs):
    """For calls whose result may rightly be unstable or unconverged."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fw.ReductionWarning)
        return function(*args, **kwargs)


def swept(sys):
    """The response on a dense grid of the whole boundary, and at each resonance."""
    poles = sys.poles()
    poles = (poles - 1) / (poles + 1 + 1e-12) if sys.dt else poles
    omega = np.r_[0, np.geomspace(1e-6, 1e8, 6000), abs(poles.imag)]
    return response(sys, (1 + 1j * omega) / (1 - 1j * omega) if sys.dt else 1j * omega)


def loop_norm(G, K, p="inf"):
    T = G.lft(K)
    if not is_stable(T):
        return np.inf
    if p == 2:
        return np.sqrt(np.trace(T.C @ gramian(T) @ T.C.T + T.D @ T.D.T * (1 if T.dt else 1e99)))
    return np.linalg.norm(swept(T), 2, axis=(1, 2)).max()


def swept_margin(P, K):
    """The coprime margin under negative feedback."""
    P, (p, m) = ct.ss(P), P.shape
    loop = ct.feedback(
        ct.append(P, K), np.block([[np.zeros((m, p)), np.eye(m)], [-np.eye(p), np.zeros((p, m))]])
    )
    if not is_stable(loop):
        return 0.0
    blocks = swept(loop) + np.eye(p + m, k=m) * (np.arange(p + m) < p)[:, None]
    return 1 / np.linalg.norm(blocks, 2, axis=(1, 2)).max()


def band_error(sys, rsys, low, high, relative=False, panels=100):
    """The H2 error within a band, by Gauss quadrature."""
    edges, (x, q) = np.linspace(low, high, panels + 1), np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    omega, q = (edges[:-1, None] + half * (1 + x)).ravel(), (half * q).ravel() * (sys.dt or 1)
    points = np.exp(1j * omega * sys.dt) if sys.dt else 1j * omega
    exact = response(sys, points)
    error = exact - response(rsys, points)
    if relative and sys.noutputs > sys.ninputs:
        error = error / np.linalg.norm(exact, axis=2, keepdims=True)
    elif relative:
        error = np.linalg.pinv(exact) @ error
    return float(np.sqrt(q @ np.sum(abs(error) ** 2, axis=(1, 2)) / np.pi))


def peak(sys):
    return float(np.linalg.norm(swept(sys), 2, axis=(1, 2)).max())


def mobility(seed, ports, modes=20):
    """From forces to the velocities at the same points, with 2% damping up to 100 rad/s."""
    rng = np.random.default_rng(seed)
    w, shapes = np.sort(rng.uniform(1, 100, modes)), rng.standard_normal((modes, ports))
    B = np.kron(shapes, [[0], [1]])
    return ct.ss(np.kron(np.diag(w), [[0, 1], [-1, -0.04]]), B, B.T, 0)


def least_real_part(sys, lowest=1e-8):
    """The least eigenvalue of the Hermitian part on dense samples, as a share of the peak gain."""
    poles = np.log(sys.poles() + 1e-30 + 0j) / sys.dt if sys.dt else sys.poles()
    poles = poles[abs(poles) > lowest]
    top = np.pi / sys.dt if sys.dt else 1e5 * abs(poles).max()
    near = np.ravel(abs(poles.imag)[:, None] + poles.real[:, None] * np.linspace(-10, 10, 101))
    omega = np.r_[np.geomspace(lowest, top, 3000), abs(near)]
    points = np.exp(1j * omega * sys.dt) if sys.dt else 1j * omega
    F = sys.C @ np.linalg.solve(points[:, None, None] * np.eye(sys.nstates) - sys.A, sys.B) + sys.D
    least = np.linalg.eigvalsh(F + F.conj().transpose(0, 2, 1)).min() / 2
    return least / np.linalg.norm(F, 2, axis=(1, 2)).max()
