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

inline Point cross(const Point& a, const Point& b) {
    return {a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]};
}

inline double dot(const Point& a, const Point& b) {
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

inline Point rotate(const Quaternion& turn, const Point& v) {
    const Square<3> r = turn.matrix();
    return {dot(r[0], v), dot(r[1], v), dot(r[2], v)};
}

// The least rotation that takes an axis, as the pose has it, to where the measurement has it.
// No turn of the pose about that axis changes it.
struct Swing {
    Swing(const Quaternion& error, const Point& axis)
        : measured(axis), predicted(rotate(error.conjugate(), axis)) {
        if (dot(predicted, measured) < -1 + 1e-14) {  // upside down: any way up is as short
            predicted[std::abs(axis[0]) < 0.5 ? 0 : 1] += 1e-6;
        }
        normal = cross(predicted, measured);
        const double sine = std::sqrt(dot(normal, normal)), cosine = dot(predicted, measured);
        const double angle = std::atan2(sine, cosine);
        const bool small = angle < 1e-4;
        scale = small ? 1 + angle * angle / 6 : angle / sine;
        slope = small ? -1. / 3 : (angle * cosine - sine) / (sine * sine * sine);
    }

    // The rotation vector's derivative by a turn of the pose about its k-th axis.
    Point derivative(int k) const {
        const Point moved = cross(predicted, {1. * (k == 0), 1. * (k == 1), 1. * (k == 2)});
        const Point across = cross(moved, measured);
        const double along = slope * dot(moved, measured);
        return {scale * across[0] + along * normal[0], scale * across[1] + along * normal[1],
                scale * across[2] + along * normal[2]};
    }

    Point measured, predicted, normal;
    double scale, slope;  // the rotation vector is scale * normal; slope is d scale / d cosine
};

// One edge at the given poses. With a lever arm, the translation that is measured is that of a
// point fixed to the target. With a free axis, the rotation residual is a Swing.
// A loop that knows there are neither is a tenth faster.
template <class Motion, bool Plain = false>
struct Term {
    static constexpr int kAxes = Motion::kAxes, kSpace = Motion::kSpace;

    Term(const Edges& edges, const double* poses, size_t e)
        : Term(edges, e, at<Motion>(poses, edges.source[e]), at<Motion>(poses, edges.target[e])) {}

    Term(const Edges& edges, size_t e, const Motion& source, const Motion& target)
        : relative(source.conjugate() * target),
          error(at<Motion>(edges.measured, e).conjugate() * relative),
          residual(error.residual()),
          lever_arm(Plain ? nullptr : row(edges.lever_arms, e)),
          free_axis(kSpace == 3 && !Plain ? row(edges.free_axes, e) : nullptr) {
        if (lever_arm) {
            const Point arm = rotate(error.turn(), point(lever_arm));
            for (int k = 0; k < kSpace; ++k) residual[k] += arm[k];
        }
        if (free_axis) {
            const Swing swing(error.turn(), point(free_axis));
            for (int k = 0; k < 3; ++k) residual[kAxes - 3 + k] = swing.scale * swing.normal[k];
        }
    }

    // The residual's derivative by a step of the target.
    Square<kAxes> jacobian() const {
        auto result = residual_jacobian(error, residual);
        for (int c = kSpace; c < kAxes && lever_arm; ++c) {
            Point axis = {};
            axis[Motion::axis(c) - 3] = 1;
            const Point moved = rotate(error.turn(), cross(axis, point(lever_arm)));
            for (int r = 0; r < kSpace; ++r) result[r][c] = moved[r];
        }
        if (free_axis) {
            const Swing swing(error.turn(), point(free_axis));
            for (int c = 0; c < 3; ++c) {
                const Point column = swing.derivative(c);
                for (int r = 0; r < 3; ++r) result[kAxes - 3 + r][kAxes - 3 + c] = column[r];
            }
        }
        return result;
    }

    Motion relative, error;
    std::array<double, kAxes> residual;

private:
    static Point point(const double* p) { return {p[0], p[1], p[2]}; }
    static const double* row(const double* rows, size_t e) {
        return rows && (rows[3 * e] || rows[3 * e + 1] || rows[3 * e + 2]) ? rows + 3 * e : nullptr;
    }

    const double *lever_arm, *free_axis;
};

}  // namespace dq
