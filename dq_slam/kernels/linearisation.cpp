// The weighted least-squares cost of the edges, and its derivatives.
#include <algorithm>

#include "edges.hpp"
#include "jacobian.hpp"

namespace dq {
namespace {

// to += sign * block, or to = sign * block.
template <int W, bool Add, size_t N>
inline void write(const std::array<std::array<double, N>, N>& block, double sign, double* to) {
    DQ_UNROLL for (size_t r = 0; r < N; ++r) {
        const auto row = Vec<N, W>::load(block[r].data()) * sign;
        (Add ? row + Vec<N, W>::load(to + r * N) : row).store(to + r * N);
    }
}

}  // namespace

// chi2 gets each edge's unweighted r' W r, and gradient the sum of weight J' W r.
void evaluate(const Edges& edges, const double* poses, const double* weight, double* chi2,
              double* gradient) {
    if (gradient) std::fill_n(gradient, size_t(edges.size) * edges.axes(), 0.0);
    edges.run_terms([&](auto motion, auto, auto plain) {
        using Motion = decltype(motion);
        constexpr size_t N = Motion::kAxes;
        for (size_t e = 0; e < size_t(edges.count); ++e) {
            const Term<Motion, plain> term(edges, poses, e);
            const auto force =
                transposed_times(used_axes<Motion>(edges.information + 36 * e, 1), term.residual);
            double sum = 0;
            DQ_UNROLL for (size_t k = 0; k < N; ++k) sum += force[k] * term.residual[k];
            chi2[e] = std::max(sum, 0.0);
            if (!gradient) continue;
            const double scale = weight ? weight[e] : 1;
            const auto pull = transposed_times(term.jacobian(), force);
            double* to = gradient + edges.target[e] * N;
            DQ_UNROLL for (size_t k = 0; k < N; ++k) to[k] += scale * pull[k];
            if (edges.source[e] < 0) continue;
            const auto back = transposed_times(adjoint_inverse(term.relative), pull);
            to = gradient + edges.source[e] * N;
            DQ_UNROLL for (size_t k = 0; k < N; ++k) to[k] -= scale * back[k];
        }
    });
}

// The Gauss-Newton matrix: a block for each pose, and each edge's (target, source) block.
void hessian(const Edges& edges, const double* poses, const double* weight, double* diagonal,
             double* off) {
    std::fill_n(diagonal, size_t(edges.size) * edges.axes() * edges.axes(), 0.0);
    edges.run_terms([&](auto motion, auto lanes, auto plain) {
        using Motion = decltype(motion);
        constexpr size_t kBlock = Motion::kAxes * Motion::kAxes;
        constexpr int W = lanes;
        for (size_t e = 0; e < size_t(edges.count); ++e) {
            const Term<Motion, plain> term(edges, poses, e);
            const auto a = term.jacobian();
            const auto g = adjoint_inverse(term.relative);
            const auto w = used_axes<Motion>(edges.information + 36 * e, weight ? weight[e] : 1);
            const auto own = product<W, true>(a, product<W>(w, a));
            const auto cross = product<W>(own, g);
            write<W, true>(own, 1, diagonal + edges.target[e] * kBlock);
            write<W, false>(cross, -1, off + e * kBlock);
            if (edges.source[e] < 0) continue;
            write<W, true>(product<W, true>(g, cross), 1, diagonal + edges.source[e] * kBlock);
        }
    });
}

void jacobians(const Edges& edges, const double* poses, double* residual, double* by_source,
               double* by_target) {
    edges.run([&](auto motion, auto lanes) {
        using Motion = decltype(motion);
        constexpr size_t N = Motion::kAxes;
        constexpr int W = lanes;
        for (size_t e = 0; e < size_t(edges.count); ++e) {
            const Term<Motion> term(edges, poses, e);
            const auto a = term.jacobian();
            std::copy_n(term.residual.data(), N, residual + e * N);
            write<W, false>(a, 1, by_target + e * N * N);
            write<W, false>(product<W>(a, adjoint_inverse(term.relative)),
                            edges.source[e] < 0 ? 0 : -1, by_source + e * N * N);
        }
    });
}

// Move each pose by length * step, in its own axes: along a screw, or else along a straight line.
void retract(const Edges& edges, const double* poses, const double* step, double length, bool screw,
             double* moved) {
    edges.run([&](auto motion, auto) {
        using Motion = decltype(motion);
        for (size_t i = 0; i < size_t(edges.size); ++i) {
            double twist[Motion::kAxes];
            for (int k = 0; k < Motion::kAxes; ++k) twist[k] = length * *step++;
            Motion change = Motion::exp(twist);
            if (!screw) change = Motion::from(change.turn(), {twist[0], twist[1], twist[2]});
            (at<Motion>(poses, i) * change).unit().store(moved + 8 * i);
        }
    });
}

// The same to first order, but each pose follows its parent in a breadth-first tree from `roots`.
// However far a step swings the end of a long run, no edge outside a cycle feels it.
void retract_along_tree(const Edges& edges, const double* poses, const double* step, double length,
                        int components, const int* roots, double* moved) {
    const Buckets<Link> links = neighbours(edges.size, edges.count, edges.source, edges.target);
    std::vector<int> queue, parent(edges.size, -2);
    queue.reserve(edges.size);
    for (int k = 0; k < components; ++k) parent[queue.emplace_back(roots[k])] = -1;
    std::copy_n(poses, size_t(8) * edges.size, moved);
    edges.run([&](auto motion, auto) {
        using Motion = decltype(motion);
        constexpr size_t N = Motion::kAxes;
        for (size_t head = 0; head < queue.size(); ++head) {
            const int pose = queue[head], up = parent[pose];
            const Motion relative = at<Motion>(poses, up).conjugate() * at<Motion>(poses, pose);
            const auto carry = adjoint_inverse(relative);
            double twist[N];
            for (size_t r = 0; r < N; ++r) {
                twist[r] = step[pose * N + r];
                for (size_t c = 0; c < N && up >= 0; ++c)
                    twist[r] -= carry[r][c] * step[up * N + c];
                twist[r] *= length;
            }
            (at<Motion>(moved, up) * relative * Motion::exp(twist))
                .unit()
                .store(moved + size_t(8) * pose);
            for (const Link link : links[pose]) {
                if (parent[link.pose] == -2) parent[queue.emplace_back(link.pose)] = pose;
            }
        }
    });
}

// Solve with a factor that was made at the poses `then`. The gradient is carried to those frames
// and the step back, so that rigid motions of the map, its softest modes, stay exact.
void solve_with_old_factor(const Edges& edges, const Cholesky& factor, const double* then,
                           const double* poses, const double* gradient, double* step) {
    edges.run([&](auto motion, auto) {
        using Motion = decltype(motion);
        constexpr size_t N = Motion::kAxes;
        const auto carry = [&](size_t i) {
            return adjoint_inverse(at<Motion>(then, i).conjugate() * at<Motion>(poses, i));
        };
        std::array<double, N> part;
        for (size_t i = 0; i < size_t(edges.size); ++i) {
            std::copy_n(gradient + i * N, N, part.data());
            std::copy_n(transposed_times(carry(i), part).data(), N, step + i * N);
        }
        factor.solve(step, step);
        for (size_t i = 0; i < size_t(edges.size); ++i) {
            const auto matrix = carry(i);
            part.fill(0);
            DQ_UNROLL for (size_t r = 0; r < N; ++r) {
                DQ_UNROLL for (size_t c = 0; c < N; ++c) part[r] += matrix[r][c] * step[i * N + c];
            }
            std::copy_n(part.data(), N, step + i * N);
        }
    });
}

}  // namespace dq
