// Forward and backward substitution with a Cholesky factor.
#include <algorithm>
#include <utility>

#include "cholesky.hpp"

namespace dq {
namespace {

template <int B, int W>
inline void forward(const Pattern& p, int s, const double* panel, double* x) {
    using Part = Vec<B, W>;
    const int height = p.height(s), width = p.width(s);
    const int* rows = p.rows_of(s);
    const size_t ld = size_t(height) * B;
    for (int j = 0; j < width; ++j, panel += B * ld) {
        double* const own = x + size_t(rows[j]) * B;
        double y[B];
        DQ_UNROLL for (int c = 0; c < B; ++c) {
            y[c] = own[c];
            DQ_UNROLL for (int k = 0; k < c; ++k) y[c] -= panel[k * ld + j * B + c] * y[k];
            own[c] = y[c] *= panel[c * ld + j * B + c];
        }
        for (int i = j + 1; i < height; ++i) {
            Part sum = Part::load(panel + i * B) * y[0];
            DQ_UNROLL for (int c = 1; c < B; ++c) {
                sum = sum + Part::load(panel + c * ld + i * B) * y[c];
            }
            double* const to = x + size_t(rows[i]) * B;
            (Part::load(to) - sum).store(to);
        }
    }
}

// If Null, the right-hand side is zero, and pinned unknowns keep the values that x has.
template <int B, int W, bool Null>
inline void backward(const Pattern& p, int s, const double* panel, double* x) {
    using Part = Vec<B, W>;
    const int height = p.height(s);
    const int* rows = p.rows_of(s);
    const size_t ld = size_t(height) * B;
    for (int j = p.width(s) - 1; j >= 0; --j) {
        const double* const column = panel + j * B * ld;
        Part sum[B];
        DQ_UNROLL for (int c = 0; c < B; ++c) sum[c] = Part::zero();
        for (int i = height - 1; i > j; --i) {
            const Part known = Part::load(x + size_t(rows[i]) * B);
            DQ_UNROLL for (int c = 0; c < B; ++c) {
                sum[c] = sum[c] + Part::load(column + c * ld + i * B) * known;
            }
        }
        double* const own = x + size_t(rows[j]) * B;
        double y[B];
        DQ_UNROLL for (int c = B - 1; c >= 0; --c) {
            y[c] = (Null ? 0 : own[c]) - sum[c].sum();
            DQ_UNROLL for (int k = B - 1; k > c; --k) y[c] -= column[c * ld + j * B + k] * y[k];
            const double reciprocal = column[c * ld + j * B + c];
            own[c] = y[c] = Null && reciprocal == 0 ? own[c] : y[c] * reciprocal;
        }
    }
}

}  // namespace

template <bool Null>
void Cholesky::substitute(const double* right, double* solution) const {
    const Pattern& p = *pattern;
    const Storage work = allocate(size_t(p.size) * block);
    double* const x = work.get();
    with_block([&](auto size) {
        vectorised([&](auto lanes) {
            constexpr int B = decltype(size)::value, W = lanes;
            using Part = Vec<B, W>;
            for (size_t k = 0; k < p.order.size(); ++k) {
                Part::load(right + size_t(p.order[k]) * B).store(x + k * B);
            }
            for (int s = 0; s < p.supernodes() && !Null; ++s) forward<B, W>(p, s, panel(s), x);
            for (int s = p.supernodes() - 1; s >= 0; --s) backward<B, W, Null>(p, s, panel(s), x);
            for (size_t k = 0; k < p.order.size(); ++k) {
                Part::load(x + k * B).store(solution + size_t(p.order[k]) * B);
            }
        });
    });
}

void Cholesky::solve(const double* right, double* solution) const {
    substitute<false>(right, solution);
}

void Cholesky::null_vector(const double* pinned, double* vector) const {
    substitute<true>(pinned, vector);
}

// With Y = L^-1 J', the result is Y' Y. Y is zero off the two paths up the elimination tree.
void Cholesky::propagate(int count, const int* source, const int* target, const double* by_source,
                         const double* by_target, double* covariance) const {
    const Pattern& p = *pattern;
    const size_t length = size_t(p.size) * block;
    std::vector<double> work(length * block, 0.0);  // one vector for each column of Y
    std::fill_n(covariance, size_t(count) * block * block, 0.0);
    with_size<3, 6>(block, [&](auto size) {
        vectorised([&](auto lanes) {
            constexpr int B = decltype(size)::value, W = lanes;
            const auto enter = [&](int pose, const double* jacobian) {
                if (pose < 0) return -1;
                double* const to = work.data() + size_t(p.position[pose]) * B;
                for (int k = 0; k < B * B; ++k) to[k / B * length + k % B] += jacobian[k];
                return p.owner[p.position[pose]];
            };
            for (size_t e = 0; e < size_t(count); ++e, covariance += B * B) {
                int a = enter(source[e], by_source + e * B * B);
                int b = enter(target[e], by_target + e * B * B);
                while (a >= 0 || b >= 0) {
                    const int s = a < 0 || (b >= 0 && b < a) ? b : a;
                    for (int c = 0; c < B; ++c) forward<B, W>(p, s, panel(s), &work[c * length]);
                    for (size_t k = size_t(p.first[s]) * B; k < size_t(p.first[s + 1]) * B; ++k) {
                        double y[B];
                        for (int c = 0; c < B; ++c) y[c] = std::exchange(work[c * length + k], 0);
                        for (int c = 0; c < B * B; ++c) covariance[c] += y[c / B] * y[c % B];
                    }
                    if (a == s) a = p.parent(s);
                    if (b == s) b = p.parent(s);
                }
            }
        });
    });
}

}  // namespace dq
