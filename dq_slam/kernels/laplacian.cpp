#include "laplacian.hpp"

#include <algorithm>

#include "jacobian.hpp"

namespace dq {
namespace {

// The matrix that carries a twist from the axes of one column's pose to another's.
template <class Motion>
auto carry(const Pattern& p, const double* poses, int from, int to) {
    return adjoint_inverse(at<Motion>(poses, p.order[from]).conjugate() *
                           at<Motion>(poses, p.order[to]));
}

// The transpose of a panel's block (i, j).
template <int B>
Square<B> transposed_block(const double* panel, size_t ld, int i, int j) {
    Square<B> result;
    for (int c = 0; c < B; ++c) std::copy_n(panel + (j * B + c) * ld + i * B, B, result[c].data());
    return result;
}

template <int B>
Square<B> load(const double* from) {
    return transposed_block<B>(from, B, 0, 0);
}

}  // namespace

Laplacian::Laplacian(const Pattern& pattern, int block, const double* poses, const double* ground,
                     double floor)
    : pattern_(pattern), block_(block), poses_(poses), floor_(floor) {
    with_size<3, 6>(block, [](auto) {});
    const size_t area = block * block;
    ground_.reserve(pattern.size * area);
    for (const int pose : pattern.order) {
        ground_.insert(ground_.end(), ground + pose * area, ground + (pose + 1) * area);
    }
}

template <class Body>
void Laplacian::run(Body body) const {
    if (block_ == 3) return vectorised([&](auto lanes) { body(Planar{}, lanes); });
    vectorised([&](auto lanes) { body(Spatial{}, lanes); });
}

void Laplacian::pass_on(int s, const double* panel, int columns, int begin, int end) {
    const Pattern& p = pattern_;
    run([&](auto motion, auto lanes) {
        using Motion = decltype(motion);
        constexpr int B = Motion::kAxes, W = lanes;
        const int* rows = p.rows_of(s);
        for (int j = 0; j < columns; ++j) {
            const double* own = &ground_[size_t(rows[j]) * B * B];
            if (std::all_of(own, own + B * B, [](double value) { return value == 0; })) continue;
            for (int i = begin; i < end; ++i) {
                const auto passed = product<W, true>(
                    transposed_block<B>(panel, size_t(p.height(s)) * B, i, j),
                    product<W>(load<B>(own), carry<Motion>(p, poses_, rows[i], rows[j])));
                double* to = &ground_[size_t(rows[i]) * B * B];
                for (int k = 0; k < B * B; ++k) to[k] -= passed[k / B][k % B];
            }
        }
    });
}

void Laplacian::rebuild_pivot(int s, double* panel, int j, double* floor) const {
    const Pattern& p = pattern_;
    run([&](auto motion, auto lanes) {
        using Motion = decltype(motion);
        constexpr int B = Motion::kAxes, W = lanes;
        const int* rows = p.rows_of(s);
        const size_t ld = size_t(p.height(s)) * B;
        Square<B> sum = load<B>(&ground_[size_t(rows[j]) * B * B]);
        for (int i = j + 1; i < p.height(s); ++i) {
            const auto term = product<W>(transposed_block<B>(panel, ld, i, j),
                                         carry<Motion>(p, poses_, rows[j], rows[i]));
            for (int k = 0; k < B * B; ++k) sum[k / B][k % B] -= term[k / B][k % B];
        }
        double largest = 0;
        for (int c = 0; c < B; ++c) {
            largest = std::max(largest, sum[c][c]);
            // Of the two copies of a mixed entry, this one has met no lever arm.
            for (int r = c; r < B; ++r) panel[(j * B + c) * ld + j * B + r] = sum[r][c];
        }
        for (int c = 0; c < B; ++c) floor[c] = floor_ * largest;
    });
}

void Laplacian::divide(int s, const double* panel, int j) {
    const int b = block_;
    const size_t ld = size_t(pattern_.height(s)) * b;
    const double* pivot = panel + j * b * ld + j * b;
    double* own = &ground_[size_t(pattern_.first[s] + j) * b * b];
    for (int r = 0; r < b; ++r) {
        for (int c = 0; c < b; ++c) {
            for (int k = 0; k < r; ++k) own[r * b + c] -= pivot[k * ld + r] * own[k * b + c];
            own[r * b + c] *= pivot[r * ld + r];
        }
    }
}

}  // namespace dq
