// Conjugate gradients on the Gauss-Newton equations, preconditioned by the completion's Laplacians.
//
// In the map's axes an edge asks that dp_j - dp_i + d x dphi_i and dphi_j - dphi_i be zero, where d
// leads from its source to its target. With one weight for each, the matrix is two scalar
// Laplacians and their coupling, and the preconditioner is one symmetric sweep of block
// Gauss-Seidel on that.
#include <algorithm>
#include <vector>

#include "edges.hpp"
#include "interrupt.hpp"
#include "jacobian.hpp"

namespace dq {
namespace {

// Iterations over which the decrease is summed, since it does not fall steadily.
constexpr int kWindow = 3;

Point cross(const Point& a, const double* b) {
    return {a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]};
}

template <class Motion, int W>
class Preconditioner {
public:
    Preconditioner(const Edges& edges, const Laplacians& laplacians, const double* poses)
        : edges_(edges),
          laplacians_(laplacians),
          axes_(edges.size),
          arms_(edges.count),
          at_(edges.size),
          ends_(edges.count),
          shift_(4 * size_t(edges.size)),
          turn_(shift_),
          rest_(shift_) {
        const int* position = laplacians.translations.pattern->position.data();
        std::vector<Point> places(edges.size);
        for (int i = 0; i < edges.size; ++i) {
            const Motion pose = at<Motion>(poses, i);
            axes_[i] = pose.turn().matrix(), places[i] = pose.translation();
            at_[i] = 4 * position[i];
        }
        for (int e = 0; e < edges.count; ++e) {
            const int b = edges.target[e], a = edges.source[e] < 0 ? b : edges.source[e];
            ends_[e] = {at_[a], at_[b]};
            for (int k = 0; k < 3; ++k) {
                arms_[e][k] = laplacians.weight[e] * (places[b][k] - places[a][k]);
            }
        }
    }

    void apply(const double* r, double* z) {
        constexpr int N = Motion::kAxes, S = Motion::kSpace;
        for (int i = 0; i < edges_.size; ++i, r += N) {
            double *const shift = &shift_[at_[i]], *const turn = &turn_[at_[i]];
            DQ_UNROLL for (int k = 0; k < 3; ++k) {
                shift[k] = turn[k] = 0;
                DQ_UNROLL for (int c = 0; c < S; ++c) shift[k] += axes_[i][k][c] * r[c];
                DQ_UNROLL for (int c = S; c < N; ++c) turn[k] +=
                    axes_[i][k][Motion::axis(c) - 3] * r[c];
            }
        }
        rest_ = shift_;
        laplacians_.translations.solve_in_place(shift_.data());
        for (int e = 0; e < edges_.count; ++e) {
            const auto [a, b] = ends_[e];
            double gap[3];
            DQ_UNROLL for (int k = 0; k < 3; ++k) gap[k] = shift_[b + k] - shift_[a + k];
            const Point torque = cross(arms_[e], gap);
            DQ_UNROLL for (int k = 0; k < 3; ++k) turn_[a + k] += torque[k];
        }
        laplacians_.rotations.solve_in_place(turn_.data());
        for (int e = 0; e < edges_.count; ++e) {
            const auto [a, b] = ends_[e];
            const Point force = cross(arms_[e], &turn_[a]);
            DQ_UNROLL for (int k = 0; k < 3; ++k) rest_[b + k] -= force[k],
                rest_[a + k] += force[k];
        }
        laplacians_.translations.solve_in_place(rest_.data());
        for (int i = 0; i < edges_.size; ++i, z += N) {
            DQ_UNROLL for (int c = 0; c < N; ++c) {
                const double* from = c < S ? &rest_[at_[i]] : &turn_[at_[i]];
                const int axis = Motion::axis(c) % 3;
                z[c] = axes_[i][0][axis] * from[0] + axes_[i][1][axis] * from[1] +
                       axes_[i][2][axis] * from[2];
            }
        }
    }

private:
    const Edges& edges_;
    const Laplacians& laplacians_;
    std::vector<std::array<Point, 3>> axes_;
    std::vector<Point> arms_;  // d times the edge's weight
    std::vector<int> at_;      // each pose's offset in the three vectors below
    std::vector<std::array<int, 2>> ends_;
    std::vector<double> shift_, turn_, rest_;  // rows of four, in the order of elimination
};

template <int N, int W>
void multiply_blocks(const Edges& edges, const double* diagonal, const double* off, const double* x,
                     double* y) {
    using Row = Vec<N, W>;
    for (size_t i = 0; i < size_t(edges.size); ++i, diagonal += N * N) {
        Row sum = Row::zero();
        DQ_UNROLL for (int r = 0; r < N; ++r) sum =
            sum + Row::load(diagonal + r * N) * x[i * N + r];
        sum.store(y + i * N);
    }
    for (int e = 0; e < edges.count; ++e, off += N * N) {
        if (edges.source[e] < 0) continue;
        const size_t a = size_t(edges.source[e]) * N, b = size_t(edges.target[e]) * N;
        const Row source = Row::load(x + a);
        Row sum = Row::load(y + a);
        DQ_UNROLL for (int r = 0; r < N; ++r) {
            const Row row = Row::load(off + r * N);
            sum = sum + row * x[b + r];
            y[b + r] += (row * source).sum();
        }
        sum.store(y + a);
    }
}

template <int W>
double dot(const std::vector<double>& a, const std::vector<double>& b) {
    using Run = Vec<4 * W, W>;
    Run sums = Run::zero();
    size_t k = 0;
    for (; k + 4 * W <= a.size(); k += 4 * W) sums = sums + Run::load(&a[k]) * Run::load(&b[k]);
    double sum = sums.sum();
    for (; k < a.size(); ++k) sum += a[k] * b[k];
    return sum;
}

}  // namespace

// Each pose's step, less its component's twist, which is in the map's axes.
void less_rigid_motion(const Edges& edges, const double* poses, const double* step,
                       const double* twists, const int* component, double* out) {
    edges.run([&](auto motion, auto) {
        using Motion = decltype(motion);
        constexpr size_t N = Motion::kAxes;
        for (size_t i = 0; i < size_t(edges.size); ++i) {
            const auto carry = adjoint_inverse(at<Motion>(poses, i));
            for (size_t r = 0; r < N; ++r) {
                double sum = *step++;
                for (size_t c = 0; c < N; ++c) sum -= carry[r][c] * twists[component[i] * N + c];
                *out++ = sum;
            }
        }
    });
}

// Stops when the last few iterations have lowered the model by under `least`, or by under `share`
// of all of them. Returns the iterations, or -1 if `most` were not enough.
int conjugate_gradients(const Edges& edges, const Laplacians& laplacians, const double* poses,
                        const double* diagonal, const double* off, const double* gradient,
                        double least, double share, int most, double* step) {
    const size_t size = size_t(edges.size) * edges.axes();
    std::vector<double> r(gradient, gradient + size), z(size), p(size), q(size), gains;
    std::fill_n(step, size, 0.0);
    int taken = -1;
    edges.run([&](auto motion, auto lanes) {
        using Motion = decltype(motion);
        constexpr int W = lanes;
        Preconditioner<Motion, W> preconditioner(edges, laplacians, poses);
        for (double before = 1, total = 0; int(gains.size()) < most && !interrupted();) {
            preconditioner.apply(r.data(), z.data());
            const double rz = dot<W>(r, z), beta = gains.empty() ? 0 : rz / before;
            for (size_t k = 0; k < size; ++k) p[k] = z[k] + beta * p[k];
            multiply_blocks<Motion::kAxes, W>(edges, diagonal, off, p.data(), q.data());
            const double curvature = dot<W>(p, q), alpha = curvature > 0 ? rz / curvature : 0;
            for (size_t k = 0; k < size; ++k) step[k] += alpha * p[k], r[k] -= alpha * q[k];
            before = rz, total += gains.emplace_back(alpha * rz);
            double lately = 0;
            for (size_t k = gains.size() - std::min<size_t>(gains.size(), kWindow);
                 k < gains.size(); ++k) {
                lately += gains[k];
            }
            if (!(alpha > 0) || lately <= std::max(least, share * total)) {
                taken = int(gains.size());
                return;
            }
        }
    });
    return taken;
}

}  // namespace dq
