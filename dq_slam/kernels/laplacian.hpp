// Pivots for a factorisation that keeps rigid motions of the map exactly free.
//
// Plain elimination finds a pivot as a difference of large terms. Its rounding acts as a faint
// prior on every pose, and on a long run those priors outweigh the true stiffness, which falls with
// the cube of the length. But a relative edge resists no rigid motion, so each block row, carried
// into one pose's axes, sums to what ties that pose to the fixed frame, and elimination keeps this
// so. A pivot is therefore rebuilt as a sum over its row, as Grassmann, Taksar and Heyman (1985)
// do for Markov chains.
#pragma once

#include <vector>

#include "pattern.hpp"

namespace dq {

// Columns are in elimination order, and panels are laid out as in Cholesky.
class Laplacian {
public:
    Laplacian(const Pattern& pattern, int block, const double* poses, const double* ground,
              double floor);

    // Pass the ground blocks of a supernode's first `columns` on to its rows begin..end.
    void pass_on(int s, const double* panel, int columns, int begin, int end);

    // Rebuild the pivot of a supernode's column j, whose other blocks are final, and set the
    // floor that each of its entries gets on top of the usual one.
    void rebuild_pivot(int s, double* panel, int j, double* floor) const;

    // Divide that column's ground block by its factored pivot.
    void divide(int s, const double* panel, int j);

private:
    template <class Body>
    void run(Body body) const;

    const Pattern& pattern_;
    const int block_;
    const double* const poses_;
    const double floor_;
    std::vector<double> ground_;
};

}  // namespace dq
