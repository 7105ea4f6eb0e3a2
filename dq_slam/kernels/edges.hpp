// The loops over a graph's edges. Poses are (size, 8) unit dual quaternions; blocks are
// row-major, over the 3 axes of a planar graph or the 6 of a spatial one.
#pragma once

#include <cstddef>

#include "cholesky.hpp"
#include "dual_quaternion.hpp"
#include "simd.hpp"

namespace dq {

// A view of arrays that the caller keeps alive.
struct Edges {
    int size, count;
    const int *source, *target;  // a source of -1 is the map frame, at the identity
    const double* measured;      // (count, 8)
    const double* information;   // (count, 6, 6)
    bool planar;
    // Each is (count, 3) or null, and a row of zeros means none. Term says what they change.
    const double *lever_arms, *free_axes;

    int axes() const { return planar ? 3 : 6; }
    int part() const { return planar ? 2 : 4; }
    int space() const { return planar ? 2 : 3; }

    // Call body(motion, lanes), where the type of `motion` is Planar or Spatial.
    template <class Body>
    void run(Body body) const {
        if (planar) return vectorised([&](auto lanes) { body(Planar{}, lanes); });
        vectorised([&](auto lanes) { body(Spatial{}, lanes); });
    }

    // Call body(motion, lanes, plain), where `plain` says that no edge has a lever arm or free
    // axis.
    template <class Body>
    void run_terms(Body body) const {
        if (lever_arms || free_axes) {
            return run([&](auto motion, auto lanes) { body(motion, lanes, std::false_type{}); });
        }
        run([&](auto motion, auto lanes) { body(motion, lanes, std::true_type{}); });
    }
};

template <class Motion>
inline Motion at(const double* motions, ptrdiff_t index) {
    return index < 0 ? Motion::identity() : Motion::load(motions + 8 * index);
}

// motions.cpp. A pose is x y z qx qy qz qw, with a unit quaternion.
void from_poses(size_t count, const double* poses, double* motions);
void to_poses(size_t count, const double* motions, double* poses);
void multiply(size_t count, const double* left, const double* right, double* products);
void move_components(size_t count, const double* motions, const int* component, const double* poses,
                     double* moved);
void adjoints(size_t count, const double* motions, bool planar, double* matrices);
void project(const Edges& edges, const double* vector, const double* old, double* poses);
void relative(const Edges& edges, const double* poses, double* entries);

// start.cpp
void label_components(int size, int count, const int* source, const int* target, int* component,
                      bool* joins);
void sum_along_forest(int size, int count, const int* source, const int* target, int width,
                      const double* values, double* sums);
void initial_poses(const Edges& edges, const double* weight, double* poses);

// completion.cpp
void precisions(const Edges& edges, double* out);
void degrees(const Edges& edges, const double* weight, double* out);
int align_signs(const Edges& edges, const double* poses, double* entries, const double* weight,
                double* agreement);
void laplacian(const Edges& edges, const double* entries, const double* weight, double* off);
void shift_invert(const Edges& edges, const Cholesky& factor, const double* entries,
                  const double* weight, const double* root, const double* vector, double* product);
void turn_poses(const Edges& edges, const Cholesky& factor, const double* poses,
                const double* entries, const double* weight, double* out);
void shift_poses(const Edges& edges, const Cholesky& factor, const double* poses,
                 const double* entries, const double* weight, double* out);

// linearisation.cpp. A null weight means one for every edge; a null gradient is not computed.
void evaluate(const Edges& edges, const double* poses, const double* weight, double* chi2,
              double* gradient);
void hessian(const Edges& edges, const double* poses, const double* weight, double* diagonal,
             double* off);
void jacobians(const Edges& edges, const double* poses, double* residual, double* by_source,
               double* by_target);
void retract(const Edges& edges, const double* poses, const double* step, double length, bool screw,
             double* moved);
void retract_along_tree(const Edges& edges, const double* poses, const double* step, double length,
                        int components, const int* roots, double* moved);
void solve_with_old_factor(const Edges& edges, const Cholesky& factor, const double* then,
                           const double* poses, const double* gradient, double* step);

// iteration.cpp
struct Laplacians {
    const Cholesky &translations, &rotations;  // with blocks of 1
    const double* weight;                      // each edge's in the first
};
void less_rigid_motion(const Edges& edges, const double* poses, const double* step,
                       const double* twists, const int* component, double* out);
int conjugate_gradients(const Edges& edges, const Laplacians& laplacians, const double* poses,
                        const double* diagonal, const double* off, const double* gradient,
                        double least, double share, int most, double* step);

// cycles.cpp
constexpr int kAlongColumns = 10;
void corrections(const Edges& edges, const double* poses, double* motions);
void cycle_errors(const Edges& edges, const double* poses, const double* along, size_t count,
                  const int* first, const int* second, double* out, double* way);

// evidence.cpp
struct Innovations {
    size_t count;
    const double *residual, *covariance, *information, *own, *spread;
    double map_scale;
    bool inside, planar;
};
void residual_covariances(const Edges& edges, const double* poses, const double* diagonal,
                          const double* off, double* covariance);
void residuals(const Edges& edges, const double* poses, const double* step, double* out);
void compare_with_offset(const Innovations& innovations, double* out);

}  // namespace dq
