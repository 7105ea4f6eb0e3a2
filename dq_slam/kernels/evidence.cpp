// How well each edge agrees with what the other edges say of its two ends.
#include <algorithm>

#include "edges.hpp"
#include "jacobian.hpp"

namespace dq {
namespace {

constexpr double kNoInformation = 1e-10;  // of the diagonal entry: a smaller pivot is a free axis
constexpr double kUnobserved = 1e-9;      // the least share of an edge's variance that others check

template <size_t N>
Square<N> block_at(const double* blocks, size_t index) {
    Square<N> result;
    for (size_t r = 0; r < N; ++r) std::copy_n(blocks + (index * N + r) * N, N, result[r].data());
    return result;
}

// a b'
template <size_t N>
Square<N> times_transposed(const Square<int(N)>& a, const Square<int(N)>& b) {
    Square<N> result;
    for (size_t r = 0; r < N; ++r) {
        for (size_t c = 0; c < N; ++c) {
            result[r][c] = 0;
            DQ_UNROLL for (size_t k = 0; k < N; ++k) result[r][c] += a[r][k] * b[c][k];
        }
    }
    return result;
}

// The lower Cholesky factor. A column whose pivot is not above floor(column) is left at zero.
template <size_t N, class Floor>
Square<N> root_of(const Square<int(N)>& a, Floor floor) {
    Square<N> l = {};
    for (size_t c = 0; c < N; ++c) {
        for (size_t r = c; r < N; ++r) {
            double sum = a[r][c];
            for (size_t k = 0; k < c; ++k) sum -= l[r][k] * l[c][k];
            if (r == c && !(sum > floor(c))) break;
            l[r][c] = r == c ? std::sqrt(sum) : sum / l[c][c];
        }
    }
    return l;
}

template <size_t N>
std::array<double, N> divided(const Square<int(N)>& lower, std::array<double, N> v) {
    for (size_t c = 0; c < N; ++c) {
        for (size_t k = 0; k < c; ++k) v[c] -= lower[c][k] * v[k];
        v[c] /= lower[c][c];
    }
    return v;
}

// The Cholesky factor of a matrix whose pivots are at least `least` but for rounding.
template <size_t N>
Square<N> root_above(const Square<int(N)>& a, double least) {
    auto l = root_of<N>(a, [&](size_t) { return least / 2; });
    for (size_t c = 0; c < N; ++c) l[c][c] = std::max(l[c][c], std::sqrt(least));
    return l;
}

}  // namespace

// J Sigma J' for each edge, from the inverse's blocks. Without `off`, the ends' correlation is
// unknown, and the result is an upper bound.
void residual_covariances(const Edges& edges, const double* poses, const double* diagonal,
                          const double* off, double* covariance) {
    edges.run([&](auto motion, auto lanes) {
        using Motion = decltype(motion);
        constexpr size_t N = Motion::kAxes;
        constexpr int W = lanes;
        for (size_t e = 0; e < size_t(edges.count); ++e) {
            const Term<Motion> term(edges, poses, e);
            auto sum = block_at<N>(diagonal, edges.target[e]);
            if (edges.source[e] >= 0) {
                const auto g = adjoint_inverse(term.relative);
                const auto far =
                    times_transposed<N>(product<W>(g, block_at<N>(diagonal, edges.source[e])), g);
                const auto cross = off ? times_transposed<N>(block_at<N>(off, e), g) : Square<N>{};
                for (size_t k = 0; k < N * N; ++k) {
                    const size_t r = k / N, c = k % N;
                    sum[r][c] = (sum[r][c] + far[r][c]) * (off ? 1 : 2) - cross[r][c] - cross[c][r];
                }
            }
            const auto a = term.jacobian();
            for (const auto& row : times_transposed<N>(product<W>(a, sum), a)) {
                covariance = std::copy(row.begin(), row.end(), covariance);
            }
        }
    });
}

// Each residual after subtracting `step` from the poses, to first order.
void residuals(const Edges& edges, const double* poses, const double* step, double* out) {
    edges.run([&](auto motion, auto) {
        using Motion = decltype(motion);
        constexpr size_t N = Motion::kAxes;
        for (size_t e = 0; e < size_t(edges.count); ++e) {
            const Term<Motion> term(edges, poses, e);
            double* const residual = out + e * N;
            std::copy_n(term.residual.data(), N, residual);
            if (!step) continue;
            const auto a = term.jacobian();
            const auto g = adjoint_inverse(term.relative);
            for (size_t r = 0; r < N; ++r) {
                double move = step[edges.target[e] * N + r];
                for (size_t c = 0; c < N && edges.source[e] >= 0; ++c) {
                    move -= g[r][c] * step[edges.source[e] * N + c];
                }
                for (size_t k = 0; k < N; ++k) residual[k] -= a[k][r] * move;
            }
        }
    });
}

// All is in units of W = L L'. _native.pyi says what goes in and what comes out.
void compare_with_offset(const Innovations& in, double* out) {
    const size_t count = in.count;
    Edges{0, 0, nullptr, nullptr, nullptr, nullptr, in.planar, nullptr, nullptr}.run(
        [&](auto motion, auto lanes) {
            using Motion = decltype(motion);
            constexpr size_t N = Motion::kAxes;
            constexpr int W = lanes;
            for (size_t e = 0; e < count; ++e) {
                const auto w = used_axes<Motion>(in.information + 36 * e, 1);
                const auto l = root_of<N>(w, [&](size_t c) { return kNoInformation * w[c][c]; });
                std::array<double, N> y;
                std::copy_n(in.residual + e * N, N, y.data());
                y = transposed_times(l, y);
                Square<N> c = {}, scaled = l;
                if (in.covariance)
                    c = product<W, true>(l, product<W>(block_at<N>(in.covariance, e), l));
                if (in.inside) {  // leave it out: with M = I - S, the residual is M^-1 y and S is
                                  // M^-1 - I
                    Square<N> inverse;
                    for (size_t k = 0; k < N * N; ++k) {
                        c[k / N][k % N] = (k / N == k % N) * (1 + kUnobserved) - c[k / N][k % N];
                    }
                    const auto u = root_above<N>(c, kUnobserved);
                    for (size_t k = 0; k < N; ++k) {
                        inverse[k] = {};
                        inverse[k][k] = 1;
                        inverse[k] = divided(u, inverse[k]);
                    }
                    c = times_transposed<N>(inverse, inverse);
                    y = transposed_times(c, y);
                    for (size_t k = 0; k < N; ++k) c[k][k] -= 1 / (1 + kUnobserved);
                }
                for (size_t k = 0; k < N * N; ++k) {
                    c[k / N][k % N] = in.map_scale * c[k / N][k % N] + (k / N == k % N) * in.own[e];
                    scaled[k / N][k % N] *= in.spread[e * N + k / N];
                }
                auto wide = product<W, true>(scaled, scaled);
                for (size_t k = 0; k < N * N; ++k) wide[k / N][k % N] += c[k / N][k % N];
                const auto narrow_root = root_above<N>(c, in.own[e]);
                const auto wide_root = root_above<N>(wide, in.own[e]);
                const auto near = divided(narrow_root, y), far = divided(wide_root, y);
                double volume = 1, sums[3] = {};
                for (size_t k = 0; k < N; ++k) {
                    volume *= wide_root[k][k] / narrow_root[k][k];
                    sums[0] += near[k] * near[k], sums[1] += far[k] * far[k],
                        sums[2] += l[k][k] > 0;
                }
                for (size_t k = 0; k < 3; ++k) out[k * count + e] = sums[k];
                out[3 * count + e] = std::log(volume);
            }
        });
}

}  // namespace dq
