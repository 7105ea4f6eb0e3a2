// A supernodal Cholesky factorisation of a matrix with one block row per pose.
#pragma once

#include <cstdlib>
#include <memory>

#include "pattern.hpp"
#include "simd.hpp"

namespace dq {

// Storage for panels. Large ones ask for huge pages, which fault far less often.
using Storage = std::unique_ptr<double[], decltype(&std::free)>;
Storage allocate(size_t doubles);

// Blocks that cross this interface are row-major, and ordered by pose or by edge.
class Cholesky {
public:
    Cholesky(std::shared_ptr<const Pattern> pattern, int block, int threads);

    // `off` has each edge's (target, source) block. Unknowns that the matrix leaves free, as a
    // zero diagonal does, are pinned at zero. Returns how many were.
    int factor(const double* diagonal, const double* off);

    // The same for a Gauss-Newton matrix at `poses`, given each pose's block `ground` from edges
    // to the fixed frame in place of its diagonal block. laplacian.hpp says why. A pivot under
    // `floor` times the largest entry of its block is pinned.
    int factor_laplacian(const double* poses, const double* ground, const double* off,
                         double floor);

    void solve(const double* right, double* solution) const;

    // For blocks of 1: four right-hand sides, as rows of four in the order of elimination.
    void solve_in_place(double* rows) const;

    // The vector in the matrix's null space that has the given values at the pinned unknowns.
    void null_vector(const double* pinned, double* vector) const;

    // The inverse's blocks on the diagonal and at each edge's (target, source).
    void invert(double* diagonal, double* off) const;

    // J inverse J' for each of `count` Jacobians. The k-th has the blocks starts[k]..starts[k + 1],
    // each at its pose, or nowhere if that is negative.
    void propagate(int count, const int* starts, const int* poses, const double* blocks,
                   double* covariance) const;

    const std::shared_ptr<const Pattern> pattern;
    const int block;

private:
    struct Task {
        int begin, end;  // supernodes
    };

    template <class Body>
    void with_block(Body body) const {
        with_size<1, 2, 3, 4, 6>(block, body);
    }
    double* panel(int s) const { return values_.get() + pattern->panel_start[s] * block * block; }
    void plan_tasks();
    template <class Pivots>
    int eliminate_all(const double* diagonal, const double* off, Pivots laplacian);
    template <bool Null>
    void substitute(const double* right, double* solution) const;

    int threads_;
    Storage values_;
    std::vector<Task> subtrees_;  // independent of each other, heaviest first
    std::vector<int> trunk_;      // the supernodes above them, ascending
};

}  // namespace dq
