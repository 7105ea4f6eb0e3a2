// What is asked of every edge that comes in: is it in range, and its information definite?

#include <cmath>
#include <numeric>

#include "arrays.hpp"

namespace {

using namespace dq;

// Whether elimination over some axes of a symmetric 6x6 matrix meets positive pivots only.
template <int N>
bool is_definite(const double* matrix, const int (&axes)[N]) {
    double rest[N][N];
    for (int i = 0; i < N; ++i)
        for (int j = i; j < N; ++j) rest[i][j] = matrix[6 * axes[i] + axes[j]];
    for (int k = 0; k < N; ++k) {
        if (!(rest[k][k] > 0)) return false;
        for (int i = k + 1; i < N; ++i) {
            const double factor = rest[k][i] / rest[k][k];
            for (int j = i; j < N; ++j) rest[i][j] -= factor * rest[k][j];
        }
    }
    return true;
}

Array<bool> are_definite(const Reals& matrices, bool planar) {
    const pybind11::ssize_t count = matrices.size() / 36;
    const double* at = data(matrices, {count, 6, 6});
    const Output<bool> definite({count});
    released([&] {
        for (pybind11::ssize_t e = 0; e < count; ++e, at += 36)
            definite.at[e] =
                planar ? is_definite(at, {0, 1, 5}) : is_definite(at, {0, 1, 2, 3, 4, 5});
    });
    return definite.array;
}

// Comparisons with a NaN are false, so that is refused too.
bool are_in_range(const Reals& poses, double longest, const std::optional<Reals>& matrices,
                  double lowest, double highest) {
    const pybind11::ssize_t count = poses.size() / 7;
    const double *pose = data(poses, {count, 7}), *entry = matrices ? matrices->data() : nullptr;
    bool good = true;
    for (pybind11::ssize_t e = 0; e < count; ++e, pose += 7) {
        for (int k = 0; k < 7; ++k) good &= std::abs(pose[k]) <= longest;
        good &= std::inner_product(pose + 3, pose + 7, pose + 3, 0.0) > 1e-12;
    }
    for (pybind11::ssize_t k = 0; entry && k < matrices->size(); ++k) {
        good &= (entry[k] >= lowest) & (entry[k] <= highest);
    }
    return good;
}

}  // namespace

void bind_information(pybind11::module_& module) {
    module.def("are_definite", &are_definite);
    module.def("are_in_range", &are_in_range);
}
