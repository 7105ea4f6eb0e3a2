// Dense kernels on column-major panels of B x B blocks, in registers of W lanes.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>

#include "simd.hpp"

namespace dq {

constexpr int kStrip = 24;  // rows of one product: a multiple of every block size and lane count
constexpr int kSlack = 8;   // a product may read, and then ignore, this many doubles past its rows

template <int Rows, int Columns, int W>
inline void multiply_tile(const double* a, size_t lda, const double* b, size_t ldb, int depth,
                          double* out) {
    using Column = Vec<Rows, W>;
    Column sum[Columns];
    DQ_UNROLL for (int c = 0; c < Columns; ++c) sum[c] = Column::zero();
    for (int k = 0; k < depth; ++k, a += lda, b += ldb) {
        const Column column = Column::load(a);
        DQ_UNROLL for (int c = 0; c < Columns; ++c) sum[c] = sum[c] + column * b[c];
    }
    DQ_UNROLL for (int c = 0; c < Columns; ++c) sum[c].store(out + c * kStrip);
}

// out (kStrip x columns) = a (rows x depth) times the transpose of b (columns x depth).
template <int B, int W>
inline void multiply_strip(const double* a, size_t lda, int rows, const double* b, size_t ldb,
                           int columns, int depth, double* out) {
    constexpr int kTall = (W == 8 ? 3 : 2) * W, kWide = B == 4 ? 4 : 6;
    const auto sweep = [&](auto wide, int c) {
        int r = 0;
        for (; r + kTall - W < rows; r += kTall) {
            multiply_tile<kTall, wide, W>(a + r, lda, b + c, ldb, depth, out + c * kStrip + r);
        }
        for (; r < rows; r += W) {
            multiply_tile<W, wide, W>(a + r, lda, b + c, ldb, depth, out + c * kStrip + r);
        }
    };
    int c = 0;
    for (; c + kWide <= columns; c += kWide) sweep(Constant<kWide>{}, c);
    if constexpr (B != kWide) {
        for (; c < columns; c += B) sweep(Constant<B>{}, c);
    }
}

// With a of `height` blocks by `depth` doubles, subtract block (i, j) of a a' from
// to + row(i) + column(j), for j < width and j <= i < height.
template <int B, int W, class Row, class Column>
inline void subtract_outer(const double* a, size_t lda, int height, int width, int depth,
                           double* to, size_t ldt, Row row, Column column, double* scratch) {
    using Part = Vec<B, W>;
    if (depth == B && (B <= 3 || height <= 3)) {
        for (int j = 0; j < width; ++j) {
            double right[B][B];
            DQ_UNROLL for (int k = 0; k < B; ++k) {
                DQ_UNROLL for (int c = 0; c < B; ++c) right[k][c] = a[k * lda + j * B + c];
            }
            double* const top = to + column(j);
            for (int i = j; i < height; ++i) {
                Part left[B];
                DQ_UNROLL for (int k = 0; k < B; ++k) left[k] = Part::load(a + k * lda + i * B);
                double* const block = top + row(i);
                DQ_UNROLL for (int c = 0; c < B; ++c) {
                    Part sum = Part::load(block + c * ldt);
                    DQ_UNROLL for (int k = 0; k < B; ++k) sum = sum - left[k] * right[k][c];
                    sum.store(block + c * ldt);
                }
            }
        }
        return;
    }
    for (int top = 0; top < height; top += kStrip / B) {
        const int bottom = std::min(height, top + kStrip / B), reach = std::min(width, bottom);
        multiply_strip<B, W>(a + top * B, lda, (bottom - top) * B, a, lda, reach * B, depth,
                             scratch);
        const bool whole = row(bottom - 1) - row(top) == kStrip - B;
        for (int j = 0; j < reach; ++j) {
            const auto subtract = [&](auto rows, int i) {
                using Run = Vec<rows, W>;
                double* const block = to + column(j) + row(i);
                const double* const product = scratch + j * B * kStrip + (i - top) * B;
                DQ_UNROLL for (int c = 0; c < B; ++c) {
                    (Run::load(block + c * ldt) - Run::load(product + c * kStrip))
                        .store(block + c * ldt);
                }
            };
            if (whole && j <= top && bottom - top == kStrip / B) {
                subtract(Constant<kStrip>{}, top);
            } else {
                for (int i = std::max(top, j); i < bottom; ++i) subtract(Constant<B>{}, i);
            }
        }
    }
}

// Factor the block at `a` in place, and divide the `rows` doubles below it by the result.
// The diagonal keeps reciprocals. A pivot at or below its floor pins that unknown at zero;
// the number of those is returned.
template <int B, int W>
inline int eliminate_block(double* a, size_t lda, int rows, const double* floor) {
    double l[B][B];
    int pinned = 0;
    DQ_UNROLL for (int c = 0; c < B; ++c) {
        DQ_UNROLL for (int r = c; r < B; ++r) {
            l[c][r] = a[c * lda + r];
            DQ_UNROLL for (int k = 0; k < c; ++k) l[c][r] -= l[k][r] * l[k][c];
        }
        const bool sound = l[c][c] > floor[c];
        pinned += !sound;
        a[c * lda + c] = l[c][c] = sound ? std::sqrt(l[c][c]) * (1 / l[c][c]) : 0;
        DQ_UNROLL for (int r = c + 1; r < B; ++r) a[c * lda + r] = l[c][r] *= l[c][c];
    }
    const auto divide = [&](auto count, double* at) {
        Vec<count, W> x[B];
        DQ_UNROLL for (int c = 0; c < B; ++c) {
            x[c] = Vec<count, W>::load(at + c * lda);
            DQ_UNROLL for (int k = 0; k < c; ++k) x[c] = x[c] - x[k] * l[k][c];
            x[c] = x[c] * l[c][c];
            x[c].store(at + c * lda);
        }
    };
    int r = 0;
    for (; r + kStrip <= rows; r += kStrip) {
        for (int k = 0; k < kStrip; k += W) divide(Constant<W>{}, a + B + r + k);
    }
    for (; r < rows; r += B) divide(Constant<B>{}, a + B + r);
    return pinned;
}

}  // namespace dq
