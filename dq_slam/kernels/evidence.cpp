// How well each edge agrees with what the other edges say of its two ends.
#include <algorithm>

#include "edges.hpp"
#include "jacobian.hpp"

namespace dq {
namespace {

constexpr double kNoInformation = 1e-10;  // of the diagonal entry: a smaller pivot is a free axis
constexpr double kNoWitness = 1e-7;       // below it, no other edge observes that direction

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

}  // namespace

// J Sigma J' for each edge, from the inverse's blocks. Without `off`, the ends' correlation is
// unknown, and the result is an upper bound.
void spread(const Edges& edges, const double* poses, const double* diagonal, const double* off,
            double* covariance) {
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

// With C = W^-1 + sign S, out gets three rows: r' C^-1 r; log10 of the chance that a random edge,
// whose error spreads over `reach` on each axis, fits as well; and the number of axes tested. The sign
// is -1 for an edge that S was computed with. r is taken after subtracting `step` from the poses.
void surprise(const Edges& edges, const double* poses, const double* step, const double* covariance,
              double sign, const double* reach, double* out) {
    const size_t count = edges.count;
    edges.run([&](auto motion, auto lanes) {
        using Motion = decltype(motion);
        constexpr size_t N = Motion::kAxes;
        constexpr int W = lanes;
        for (size_t e = 0; e < count; ++e) {
            const Term<Motion> term(edges, poses, e);
            auto residual = term.residual;
            if (step) {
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
            // With W = L L', C is L'^-1 (I + sign L' S L) L^-1.
            const auto w = used_axes<Motion>(edges.information + 36 * e, 1);
            const auto l = root_of<N>(w, [&](size_t c) { return kNoInformation * w[c][c]; });
            Square<N> m = {};
            if (covariance) m = product<W, true>(l, product<W>(block_at<N>(covariance, e), l));
            for (size_t k = 0; k < N * N; ++k) {
                m[k / N][k % N] = sign * m[k / N][k % N] + (k / N == k % N);
            }
            const auto u = root_of<N>(m, [](size_t) { return kNoWitness; });
            auto y = transposed_times(l, residual);
            double distance = 0, tested = 0, width[N] = {};
            for (size_t c = 0; c < N; ++c) {
                for (size_t k = 0; k < c; ++k) y[c] -= u[c][k] * y[k];
                y[c] = u[c][c] > 0 ? y[c] / u[c][c] : 0;
                if (u[c][c] == 0 || l[c][c] == 0) continue;
                distance += y[c] * y[c];
                width[c] = (sign < 0 ? 1 / u[c][c] : u[c][c]) / l[c][c];
                ++tested;
            }
            // The share of the random errors that lie in the ellipsoid through this one.
            double share = 1;
            for (size_t c = 0; c < N; ++c) {
                const double radius = width[c] * std::sqrt(distance);
                if (width[c] > 0 && radius < reach[c]) share *= radius / reach[c];
            }
            out[e] = distance;
            out[count + e] = std::log10(share + 1e-300);
            out[2 * count + e] = tested;
        }
    });
}

}  // namespace dq
