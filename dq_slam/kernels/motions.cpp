// Row-by-row arithmetic on unit dual quaternions.
#include "edges.hpp"
#include "jacobian.hpp"

namespace dq {

void from_poses(size_t count, const double* poses, double* motions) {
    for (const double* p = poses; count--; p += 7, motions += 8) {
        Spatial::from({p[6], p[3], p[4], p[5]}, {p[0], p[1], p[2]}).store(motions);
    }
}

void to_poses(size_t count, const double* motions, double* poses) {
    for (; count--; motions += 8) {
        const Spatial motion = Spatial::load(motions);
        const auto [w, x, y, z] = motion.st * std::copysign(1.0, motion.st.w);
        const Point t = motion.translation();
        for (double value : {t[0], t[1], t[2], x, y, z, w}) *poses++ = value + 0.0;  // no -0
    }
}

void multiply(size_t count, const double* left, const double* right, double* products) {
    for (size_t k = 0; k < count; ++k) {
        (at<Spatial>(left, k) * at<Spatial>(right, k)).store(products + 8 * k);
    }
}

// Carry each pose by the motion of its component.
void move_components(size_t count, const double* motions, const int* component, const double* poses,
                     double* moved) {
    vectorised([&](auto) {
        for (size_t k = 0; k < count; ++k) {
            (at<Spatial>(motions, component[k]) * at<Spatial>(poses, k)).store(moved + 8 * k);
        }
    });
}

// The matrices that carry a twist from each motion's own axes to its parent's.
void adjoints(size_t count, const double* motions, bool planar, double* matrices) {
    const auto put = [&](const auto& matrix) {
        for (const auto& row : matrix) matrices = std::copy(row.begin(), row.end(), matrices);
    };
    for (size_t k = 0; k < count; ++k) {
        if (planar) {
            put(adjoint_inverse(at<Planar>(motions, k).conjugate()));
        } else {
            put(adjoint_inverse(at<Spatial>(motions, k).conjugate()));
        }
    }
}

// The poses p_i = conjugate(x_i / |x_i|) of an eigenvector x. A vanished entry keeps its old pose.
void project(const Edges& edges, const double* vector, const double* old, double* poses) {
    edges.run([&](auto motion, auto) {
        using Motion = decltype(motion);
        for (size_t i = 0; i < size_t(edges.size); ++i) {
            const Motion x = at<Motion>(vector, i);
            (x.alignment(x) > 1e-280 ? x.unit().conjugate() : at<Motion>(old, i))
                .store(poses + 8 * i);
        }
    });
}

// X2 = p_i* p_j at every edge.
void relative(const Edges& edges, const double* poses, double* entries) {
    edges.run([&](auto motion, auto) {
        using Motion = decltype(motion);
        for (size_t e = 0; e < size_t(edges.count); ++e) {
            (at<Motion>(poses, edges.source[e]).conjugate() * at<Motion>(poses, edges.target[e]))
                .store(entries + 8 * e);
        }
    });
}

}  // namespace dq
