// Forward and backward substitution with a Cholesky factor.
#include <algorithm>
#include <utility>

#include "cholesky.hpp"
#include "interrupt.hpp"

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

void Cholesky::solve_in_place(double* x) const {
    const Pattern& p = *pattern;
    vectorised([&](auto lanes) {
        using Row = Vec<4, lanes>;
        for (int s = 0; s < p.supernodes(); ++s) {
            const int *rows = p.rows_of(s), height = p.height(s);
            const double* column = panel(s);
            for (int j = 0, width = p.width(s); j < width; ++j, column += height) {
                const Row y = Row::load(x + 4 * size_t(rows[j])) * column[j];
                y.store(x + 4 * size_t(rows[j]));
                for (int i = j + 1; i < height; ++i) {
                    double* const to = x + 4 * size_t(rows[i]);
                    (Row::load(to) - y * column[i]).store(to);
                }
            }
        }
        for (int s = p.supernodes() - 1; s >= 0; --s) {
            const int *rows = p.rows_of(s), height = p.height(s);
            for (int j = p.width(s) - 1; j >= 0; --j) {
                const double* const column = panel(s) + size_t(j) * height;
                Row even = Row::load(x + 4 * size_t(rows[j])), odd = Row::zero();
                int i = height - 1;
                for (; i > j + 1; i -= 2) {
                    odd = odd + Row::load(x + 4 * size_t(rows[i])) * column[i];
                    even = even - Row::load(x + 4 * size_t(rows[i - 1])) * column[i - 1];
                }
                if (i > j) odd = odd + Row::load(x + 4 * size_t(rows[i])) * column[i];
                ((even - odd) * column[j]).store(x + 4 * size_t(rows[j]));
            }
        }
    });
}

void Cholesky::null_vector(const double* pinned, double* vector) const {
    substitute<true>(pinned, vector);
}

// With Y = L^-1 J', the result is Y' Y. Y is zero off the paths up the elimination tree.
void Cholesky::propagate(int count, const int* starts, const int* poses, const double* blocks,
                         double* covariance) const {
    const Pattern& p = *pattern;
    std::vector<double> work(size_t(p.size) * block * block, 0.0);  // Y', a row-major block a pose
    std::vector<char> on_path(p.supernodes(), false);
    std::vector<int> path;
    with_size<1, 3, 6>(block, [&](auto size) {
        vectorised<8>([&](auto lanes) {
            constexpr int B = decltype(size)::value, W = lanes;
            using Row = Vec<B, W>;
            for (int e = 0; e < count && !interrupted(); ++e, covariance += B * B) {
                path.clear();
                for (size_t k = starts[e]; k < size_t(starts[e + 1]); ++k) {
                    if (poses[k] < 0) continue;
                    const size_t column = p.position[poses[k]];
                    for (int i = 0; i < B * B; ++i)
                        work[column * B * B + i] += blocks[k * B * B + i];
                    for (int s = p.owner[column]; s >= 0 && !on_path[s]; s = p.parent(s)) {
                        on_path[path.emplace_back(s)] = true;
                    }
                }
                std::sort(path.begin(), path.end());
                double sum[B][B] = {};
                for (const int s : path) {
                    on_path[s] = false;
                    const int *rows = p.rows_of(s), height = p.height(s);
                    const size_t ld = size_t(height) * B;
                    const double* column = panel(s);
                    for (int j = 0; j < p.width(s); ++j, column += B * ld) {
                        double y[B][B];
                        double* const own = &work[size_t(rows[j]) * B * B];
                        DQ_UNROLL for (int r = 0; r < B; ++r) {
                            DQ_UNROLL for (int c = 0; c < B; ++c) {
                                y[r][c] = std::exchange(own[r * B + c], 0);
                                for (int k = 0; k < c; ++k)
                                    y[r][c] -= column[k * ld + j * B + c] * y[r][k];
                                y[r][c] *= column[c * ld + j * B + c];
                            }
                        }
                        for (int k = 0; k < B * B * B; ++k) {
                            sum[k / (B * B)][k / B % B] +=
                                y[k / (B * B)][k % B] * y[k / B % B][k % B];
                        }
                        for (int i = j + 1; i < height; ++i) {
                            Row l[B];
                            DQ_UNROLL for (int c = 0; c < B; ++c) l[c] =
                                Row::load(column + c * ld + i * B);
                            double* const to = &work[size_t(rows[i]) * B * B];
                            DQ_UNROLL for (int r = 0; r < B; ++r) {
                                Row row = Row::load(to + r * B);
                                DQ_UNROLL for (int c = 0; c < B; ++c) row = row - l[c] * y[r][c];
                                row.store(to + r * B);
                            }
                        }
                    }
                }
                std::copy_n(sum[0], B * B, covariance);
            }
        });
    });
}

}  // namespace dq
