// The entries of the inverse that lie in the factor's pattern, by Takahashi's recurrence.
#include "cholesky.hpp"
#include "dense.hpp"
#include "interrupt.hpp"

namespace dq {
namespace {

// Copy a block of a column-major matrix, with the given steps between its rows and columns.
template <int B>
inline void copy_block(const double* from, size_t ld, double* to, size_t down, size_t across) {
    for (int c = 0; c < B; ++c) {
        for (int r = 0; r < B; ++r) to[r * down + c * across] = from[c * ld + r];
    }
}

// Fill the part of the dense front z that lies below supernode s from its ancestors' results.
template <int B>
void gather(const Pattern& p, int s, const double* inverse, int* local, double* z) {
    const int height = p.height(s);
    const int* rows = p.rows_of(s);
    const size_t ld = size_t(height) * B;
    for (int j = p.width(s), current = -1; j < height; ++j) {
        const int up = p.owner[rows[j]];
        if (up != current) {
            current = up;
            for (int i = j, k = 0; i < height; local[i++] = k) {
                while (p.rows_of(up)[k] != rows[i]) ++k;
            }
        }
        const size_t ldu = size_t(p.height(up)) * B;
        const double* column = inverse + p.panel_start[up] * B * B + local[j] * B * ldu;
        for (int i = j; i < height; ++i) {
            copy_block<B>(column + local[i] * B, ldu, z + (j * ld + i) * B, 1, ld);
            copy_block<B>(column + local[i] * B, ldu, z + (i * ld + j) * B, ld, 1);
        }
    }
}

// Extend z by one block column. z and l point at its corner; `below` doubles lie under it.
template <int B, int W>
void extend(const double* l, size_t ld, int below, double* z, double* scaled) {
    // The inverse of the diagonal block, and the rows below times it, row-major.
    double inverse[B][B] = {};
    for (int c = 0; c < B; ++c) {
        for (int r = c; r < B; ++r) {
            double sum = r == c;
            for (int k = c; k < r; ++k) sum -= l[k * ld + r] * inverse[k][c];
            inverse[r][c] = sum * l[r * ld + r];
        }
    }
    for (int r = 0; r < below; ++r) {
        auto sum = Vec<B, W>::zero();
        for (int k = 0; k < B; ++k) sum = sum + Vec<B, W>::load(inverse[k]) * l[k * ld + B + r];
        sum.store(scaled + r * B);
    }
    double corner[B][B] = {};
    for (int k = 0; k < B * B * B; ++k) {
        corner[k / B % B][k % B] += inverse[k / (B * B)][k / B % B] * inverse[k / (B * B)][k % B];
    }
    alignas(64) double product[kStrip * B];
    for (int top = 0; top < below; top += kStrip) {
        const int rows = std::min(kStrip, below - top);
        multiply_strip<B, W>(z + B * ld + B + top, ld, rows, scaled, B, B, below, product);
        for (int c = 0; c < B; ++c) {
            auto sum = Vec<B, W>::load(corner[c]);
            for (int r = 0; r < rows; ++r) {
                const double value = product[c * kStrip + r];
                z[c * ld + B + top + r] = z[(B + top + r) * ld + c] = -value;
                sum = sum + Vec<B, W>::load(scaled + (top + r) * B) * value;
            }
            sum.store(corner[c]);
        }
    }
    for (int c = 0; c < B; ++c) {
        for (int r = 0; r < B; ++r) z[c * ld + r] = 0.5 * (corner[c][r] + corner[r][c]);
    }
}

}  // namespace

void Cholesky::invert(double* diagonal, double* off) const {
    const Pattern& p = *pattern;
    size_t tallest = 0;
    for (int s = 0; s < p.supernodes(); ++s) tallest = std::max<size_t>(tallest, p.height(s));
    const Storage inverse = allocate(p.panel_start.back() * block * block);
    std::vector<double> z(tallest * tallest * block * block + kSlack), scaled(tallest * 36);
    std::vector<int> local(p.size);
    std::fill_n(off, size_t(p.edges) * block * block, 0.0);
    with_size<3, 6>(block, [&](auto size) {
        vectorised<8>([&](auto lanes) {
            constexpr int B = decltype(size)::value, W = lanes;
            for (int s = p.supernodes() - 1; s >= 0; --s) {
                const size_t ld = size_t(p.height(s)) * B;
                if (p.is_checkpoint(s) && interrupted()) return;
                gather<B>(p, s, inverse.get(), local.data(), z.data());
                for (int j = p.width(s) - 1; j >= 0; --j) {
                    const size_t corner = (j * ld + j) * B, pose = p.order[p.first[s] + j];
                    extend<B, W>(panel(s) + corner, ld, int(ld) - (j + 1) * B, &z[corner],
                                 scaled.data());
                    copy_block<B>(&z[corner], ld, diagonal + pose * B * B, B, 1);
                }
                std::copy_n(z.data(), ld * p.width(s) * B, &inverse[p.panel_start[s] * B * B]);
                for (int i = 0; i < p.height(s); ++i) local[p.rows_of(s)[i]] = i;
                for (const auto [edge, row, column, flip] : p.entries[s]) {
                    copy_block<B>(&z[((column - p.first[s]) * ld + local[row]) * B], ld,
                                  off + size_t(edge) * B * B, flip ? 1 : B, flip ? B : 1);
                }
            }
        });
    });
}

}  // namespace dq
