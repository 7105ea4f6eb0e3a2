// The edge loops of the rank-one completion. `entries` holds X1 at each (source, target), and
// the Laplacian is L = D - W o X1. Priors take no part.
#include <algorithm>

#include "edges.hpp"

namespace dq {

// (2, count): the mean of the information's diagonal over translation, and over rotation. The
// second is harmonic: a sure roll and pitch must not vouch for a vague yaw.
void precisions(const Edges& edges, double* out) {
    for (size_t e = 0; e < size_t(edges.count); ++e) {
        const double* w = edges.information + 36 * e;
        out[e] = edges.planar ? (w[0] + w[7]) / 2 : (w[0] + w[7] + w[14]) / 3;
        const double least = 1e-3 * (w[21] + w[28] + w[35]) / 3;
        const auto variance = [&](int k) { return 1 / std::max(w[k], least); };
        out[edges.count + e] =
            edges.planar || least == 0 ? w[35] : 3 / (variance(21) + variance(28) + variance(35));
    }
}

void degrees(const Edges& edges, const double* weight, double* out) {
    std::fill_n(out, edges.size, 0.0);
    for (int e = 0; e < edges.count; ++e) {
        out[edges.target[e]] += weight[e];
        if (edges.source[e] >= 0) out[edges.source[e]] += weight[e];
    }
}

// Give each entry the sign that agrees with X2 = p_i* p_j, and return how many changed.
// `agreement` gets the cosine of half the angle between the two. An edge of weight zero
// takes no part.
int align_signs(const Edges& edges, const double* poses, double* entries, const double* weight,
                double* agreement) {
    int changed = 0;
    edges.run([&](auto motion, auto) {
        using Motion = decltype(motion);
        for (size_t e = 0; e < size_t(edges.count); ++e) {
            agreement[e] = 1;
            if (weight && weight[e] == 0) continue;
            const Motion entry = at<Motion>(entries, e);
            const double cosine = (at<Motion>(poses, edges.source[e]) * entry)
                                      .alignment(at<Motion>(poses, edges.target[e]));
            agreement[e] = std::abs(cosine);
            if (cosine >= 0) continue;
            (entry * -1.0).store(entries + 8 * e);
            ++changed;
        }
    });
    return changed;
}

// The standard part of L at each (target, source), as the real matrix of a left product.
void laplacian(const Edges& edges, const double* entries, const double* weight, double* off) {
    for (size_t e = 0; e < size_t(edges.count); ++e) {
        const auto [w, x, y, z] = Spatial::load(entries + 8 * e).st.conjugate() * -weight[e];
        if (edges.planar) {
            for (double value : {w, -z, z, w}) *off++ = value;
        } else {
            for (double value : {w, -x, -y, -z, x, w, -z, y, y, z, w, -x, z, -y, x, w}) {
                *off++ = value;
            }
        }
    }
}

// The product with R (L + sigma D)^-1 R, where R = diag(root) is the square root of D and
// `factor` holds the standard part F of L + sigma D:  a = F^-1 R v_st,  b = F^-1 (R v_I - L_I a).
void shift_invert(const Edges& edges, const Cholesky& factor, const double* entries,
                  const double* weight, const double* root, const double* vector, double* product) {
    const size_t size = edges.size;
    const Storage work = allocate(2 * size * edges.part());
    double *const a = work.get(), *const b = a + size * edges.part();
    edges.run([&](auto motion, auto) {
        using Motion = decltype(motion);
        constexpr int N = Motion::kPart;
        for (size_t i = 0; i < size; ++i) {
            for (int k = 0; k < N; ++k) {
                a[i * N + k] = root[i] * vector[8 * i + Motion::standard_slot(k)];
                b[i * N + k] = root[i] * vector[8 * i + Motion::dual_slot(k)];
            }
        }
        factor.solve(a, a);
        const auto add = [&](const Motion& entry, size_t from, size_t to) {
            double full[8] = {};
            for (int k = 0; k < N; ++k) full[Motion::standard_slot(k)] = a[from * N + k];
            (entry * Motion::load(full)).store(full);
            for (int k = 0; k < N; ++k) b[to * N + k] += full[Motion::dual_slot(k)];
        };
        for (size_t e = 0; e < size_t(edges.count); ++e) {
            if (edges.source[e] < 0) continue;
            const Motion entry = at<Motion>(entries, e) * weight[e];
            add(entry, edges.target[e], edges.source[e]);
            add(entry.conjugate(), edges.source[e], edges.target[e]);
        }
        factor.solve(b, b);
        for (size_t i = 0; i < size; ++i) {
            std::fill_n(product + 8 * i, 8, 0.0);
            for (int k = 0; k < N; ++k) {
                product[8 * i + Motion::standard_slot(k)] = root[i] * a[i * N + k];
                product[8 * i + Motion::dual_slot(k)] = root[i] * b[i * N + k];
            }
        }
    });
}

// One step of inverse iteration on the standard part, where the poses are near their entries. The
// Laplacian is then similar to the real one in `factor`, through the poses themselves.
void turn_poses(const Edges& edges, const Cholesky& factor, const double* poses,
                const double* entries, const double* weight, double* out) {
    const int* position = factor.pattern->position.data();
    std::vector<double> pull(4 * size_t(edges.size), 0.0);
    edges.run([&](auto motion, auto) {
        using Motion = decltype(motion);
        for (size_t e = 0; e < size_t(edges.count); ++e) {
            const int i = edges.source[e], j = edges.target[e];
            if (i < 0) continue;
            const Quaternion wish = (at<Motion>(poses, i) * at<Motion>(entries, e)).turn();
            const Quaternion error = wish * at<Motion>(poses, j).turn().conjugate() * weight[e];
            const Point turn = {error.x, error.y, error.z};
            for (size_t k = 0; k < 3; ++k) {
                pull[4 * size_t(position[j]) + k] += turn[k];
                pull[4 * size_t(position[i]) + k] -= turn[k];
            }
        }
        factor.solve_in_place(pull.data());
        for (size_t i = 0; i < size_t(edges.size); ++i) {
            const Motion pose = at<Motion>(poses, i);
            const double* half = &pull[4 * size_t(position[i])];
            const Quaternion turn = Quaternion{1, half[0], half[1], half[2]} * pose.turn();
            Motion::from(turn * (1 / std::sqrt(turn.dot(turn))), pose.translation())
                .store(out + 8 * i);
        }
    });
}

// The poses moved to where the entries, and the Laplacian in `factor`, have them.
void shift_poses(const Edges& edges, const Cholesky& factor, const double* poses,
                 const double* entries, const double* weight, double* out) {
    const int* position = factor.pattern->position.data();
    std::vector<double> pull(4 * size_t(edges.size), 0.0);
    edges.run([&](auto motion, auto) {
        using Motion = decltype(motion);
        for (size_t e = 0; e < size_t(edges.count); ++e) {
            const int i = edges.source[e], j = edges.target[e];
            const Point wish = (at<Motion>(poses, i) * at<Motion>(entries, e)).translation();
            const Point now = at<Motion>(poses, j).translation();
            for (size_t k = 0; k < Motion::kSpace; ++k) {
                const double force = weight[e] * (wish[k] - now[k]);
                pull[4 * size_t(position[j]) + k] += force;
                if (i >= 0) pull[4 * size_t(position[i]) + k] -= force;
            }
        }
        factor.solve_in_place(pull.data());
        for (size_t i = 0; i < size_t(edges.size); ++i) {
            const Motion pose = at<Motion>(poses, i);
            Point t = pose.translation();
            for (size_t k = 0; k < Motion::kSpace; ++k) t[k] += pull[4 * size_t(position[i]) + k];
            Motion::from(pose.turn(), t).store(out + 8 * i);
        }
    });
}

}  // namespace dq
