// Small square matrices, and the derivatives of an edge's residual.
//
// A pose moves as p exp(d). With E = Z^-1 Ti^-1 Tj, the residual changes by
// residual_jacobian(E) (d_j - adjoint_inverse(Ti^-1 Tj) d_i).
#pragma once

#include "edges.hpp"

namespace dq {

template <int N>
using Square = std::array<std::array<double, N>, N>;

// a b, or a' b if Transposed.
template <int W, bool Transposed = false, size_t N>
inline Square<N> product(const std::array<std::array<double, N>, N>& a, const Square<int(N)>& b) {
    Square<N> result;
    DQ_UNROLL for (size_t r = 0; r < N; ++r) {
        auto sum = Vec<N, W>::load(b[0].data()) * (Transposed ? a[0][r] : a[r][0]);
        DQ_UNROLL for (size_t k = 1; k < N; ++k) {
            sum = sum + Vec<N, W>::load(b[k].data()) * (Transposed ? a[k][r] : a[r][k]);
        }
        sum.store(result[r].data());
    }
    return result;
}

// a' v
template <size_t N>
inline std::array<double, N> transposed_times(const std::array<std::array<double, N>, N>& a,
                                              const std::array<double, N>& v) {
    std::array<double, N> result;
    DQ_UNROLL for (size_t c = 0; c < N; ++c) {
        result[c] = a[0][c] * v[0];
        DQ_UNROLL for (size_t k = 1; k < N; ++k) result[c] += a[k][c] * v[k];
    }
    return result;
}

// The rows and columns of a 6x6 matrix that a motion has.
template <class Motion>
inline Square<Motion::kAxes> used_axes(const double* full, double scale) {
    Square<Motion::kAxes> result;
    DQ_UNROLL for (int r = 0; r < Motion::kAxes; ++r) {
        DQ_UNROLL for (int c = 0; c < Motion::kAxes; ++c) {
            result[r][c] = scale * full[6 * Motion::axis(r) + Motion::axis(c)];
        }
    }
    return result;
}

inline Square<3> residual_jacobian(const Planar& e, const std::array<double, 3>&) {
    const double c = e.w * e.w - e.z * e.z, s = 2 * e.w * e.z;
    return {{{c, -s, 0}, {s, c, 0}, {0, 0, 1}}};
}

inline Square<6> residual_jacobian(const Spatial& e, const std::array<double, 6>& residual) {
    const Square<3> r = e.st.matrix();
    const double x = residual[3], y = residual[4], z = residual[5], angle2 = x * x + y * y + z * z;
    // The inverse right Jacobian of SO(3) is a I + [phi] / 2 + b phi phi', with a = h cot h.
    double b = 1. / 12 + angle2 * (1. / 720 + angle2 * (1. / 30240 + angle2 / 1209600));
    if (angle2 > 0.01) {
        const double sine2 = e.st.x * e.st.x + e.st.y * e.st.y + e.st.z * e.st.z;
        b = (1 - std::abs(e.st.w) * std::sqrt(angle2 / sine2) / 2) / angle2;
    }
    const double a = 1 - b * angle2;
    return {{{r[0][0], r[0][1], r[0][2], 0, 0, 0},
             {r[1][0], r[1][1], r[1][2], 0, 0, 0},
             {r[2][0], r[2][1], r[2][2], 0, 0, 0},
             {0, 0, 0, a + b * x * x, b * x * y - z / 2, b * x * z + y / 2},
             {0, 0, 0, b * x * y + z / 2, a + b * y * y, b * y * z - x / 2},
             {0, 0, 0, b * x * z - y / 2, b * y * z + x / 2, a + b * z * z}}};
}

inline Square<3> adjoint_inverse(const Planar& p) {
    const double c = p.w * p.w - p.z * p.z, s = 2 * p.w * p.z;
    const Point t = p.translation();
    return {{{c, s, s * t[0] - c * t[1]}, {-s, c, c * t[0] + s * t[1]}, {0, 0, 1}}};
}

inline Square<6> adjoint_inverse(const Spatial& p) {
    const Square<3> r = p.st.conjugate().matrix();
    const Point t = p.translation();
    Square<6> result;
    DQ_UNROLL for (int k = 0; k < 3; ++k) {
        const auto [x, y, z] = r[k];
        result[k] = {x, y, z, t[1] * z - t[2] * y, t[2] * x - t[0] * z, t[0] * y - t[1] * x};
        result[3 + k] = {0, 0, 0, x, y, z};
    }
    return result;
}

// One edge at the given poses.
template <class Motion>
struct Term {
    Term(const Edges& edges, const double* poses, size_t e)
        : relative(at<Motion>(poses, edges.source[e]).conjugate() *
                   at<Motion>(poses, edges.target[e])),
          error(at<Motion>(edges.measured, e).conjugate() * relative),
          residual(error.residual()) {}

    Motion relative, error;
    std::array<double, Motion::kAxes> residual;
};

}  // namespace dq
