// Dual quaternions, stored as w x y z of the standard part and then of the dual part.
#pragma once

#include <array>
#include <cmath>

namespace dq {

using Point = std::array<double, 3>;

struct Quaternion {
    double w, x, y, z;

    Quaternion conjugate() const { return {w, -x, -y, -z}; }
    double dot(const Quaternion& o) const { return w * o.w + x * o.x + y * o.y + z * o.z; }
    Quaternion operator+(const Quaternion& o) const { return {w + o.w, x + o.x, y + o.y, z + o.z}; }
    Quaternion operator*(double s) const { return {w * s, x * s, y * s, z * s}; }
    Quaternion operator*(const Quaternion& o) const {
        return {w * o.w - x * o.x - y * o.y - z * o.z, w * o.x + x * o.w + y * o.z - z * o.y,
                w * o.y - x * o.z + y * o.w + z * o.x, w * o.z + x * o.y - y * o.x + z * o.w};
    }
    std::array<Point, 3> matrix() const {
        return {{{1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)},
                 {2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)},
                 {2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)}}};
    }
};

// What turns the vector part of a unit quaternion into its rotation vector, the short way round.
inline double rotation_scale(double w, double sine2) {
    if (sine2 > 0.01) {
        const double sine = std::sqrt(sine2);
        return std::copysign(2 * std::atan2(sine, std::abs(w)) / sine, w);
    }
    double series = 0;  // asin(s) / s, exact to rounding here
    for (double term :
         {143. / 10240, 231. / 13312, 63. / 2816, 35. / 1152, 5. / 112, 3. / 40, 1. / 6, 1.}) {
        series = series * sine2 + term;
    }
    return std::copysign(2 * series, w);
}

// cos(h), sin(h) / h and (cos(h) - sin(h) / h) / h^2, from h^2.
inline Point screw_terms(double h2) {
    if (h2 < 1e-3) {
        return {1 + h2 * (-1. / 2 + h2 * (1. / 24 - h2 / 720)),
                1 + h2 * (-1. / 6 + h2 * (1. / 120 - h2 / 5040)),
                -1. / 3 + h2 * (1. / 30 - h2 / 840)};
    }
    const double h = std::sqrt(h2), cosine = std::cos(h), sinc = std::sin(h) / h;
    return {cosine, sinc, (cosine - sinc) / h2};
}

// A motion in space. Its tangent is x y z roll pitch yaw.
struct Spatial {
    static constexpr int kAxes = 6, kSpace = 3, kPart = 4;
    static constexpr int axis(int k) { return k; }
    // Where the k-th live component of the standard and of the dual part is stored.
    static constexpr int standard_slot(int k) { return k; }
    static constexpr int dual_slot(int k) { return 4 + k; }

    Quaternion st, du;

    static Spatial identity() { return {{1, 0, 0, 0}, {0, 0, 0, 0}}; }
    static Spatial load(const double* p) {
        return {{p[0], p[1], p[2], p[3]}, {p[4], p[5], p[6], p[7]}};
    }
    void store(double* p) const {
        p[0] = st.w, p[1] = st.x, p[2] = st.y, p[3] = st.z;
        p[4] = du.w, p[5] = du.x, p[6] = du.y, p[7] = du.z;
    }
    static Spatial from(const Quaternion& turn, const Point& t) {
        return {turn, Quaternion{0, t[0], t[1], t[2]} * turn * 0.5};
    }
    static Spatial exp(const double* twist) {
        const Quaternion v = Quaternion{0, twist[0], twist[1], twist[2]} * 0.5;
        const Quaternion w = Quaternion{0, twist[3], twist[4], twist[5]} * 0.5;
        const auto [cosine, sinc, bend] = screw_terms(w.dot(w));
        Spatial result{w * sinc, v * sinc + w * (bend * w.dot(v))};
        result.st.w = cosine, result.du.w = -sinc * w.dot(v);
        return result;
    }

    Spatial conjugate() const { return {st.conjugate(), du.conjugate()}; }
    Spatial operator*(const Spatial& o) const { return {st * o.st, st * o.du + du * o.st}; }
    Spatial operator+(const Spatial& o) const { return {st + o.st, du + o.du}; }
    Spatial operator*(double s) const { return {st * s, du * s}; }
    double alignment(const Spatial& o) const { return st.dot(o.st); }
    Spatial unit() const {
        const double scale = 1 / std::sqrt(st.dot(st));
        const Quaternion turn = st * scale;
        return {turn, (du + turn * -turn.dot(du)) * scale};
    }
    Quaternion turn() const { return st; }
    Point translation() const {
        const Quaternion t = du * st.conjugate();
        return {2 * t.x, 2 * t.y, 2 * t.z};
    }
    // The translation, then the rotation vector.
    std::array<double, 6> residual() const {
        const Point t = translation();
        const double scale = rotation_scale(st.w, st.x * st.x + st.y * st.y + st.z * st.z);
        return {t[0], t[1], t[2], scale * st.x, scale * st.y, scale * st.z};
    }
};

// A motion in the plane: (w + z k) + (x i + y j) epsilon. Its tangent is x y yaw.
struct Planar {
    static constexpr int kAxes = 3, kSpace = 2, kPart = 2;
    static constexpr int axis(int k) { return k == 2 ? 5 : k; }
    static constexpr int standard_slot(int k) { return 3 * k; }
    static constexpr int dual_slot(int k) { return 5 + k; }

    double w, z, x, y;

    static Planar identity() { return {1, 0, 0, 0}; }
    static Planar load(const double* p) { return {p[0], p[3], p[5], p[6]}; }
    void store(double* p) const { Spatial{turn(), {0, x, y, 0}}.store(p); }
    static Planar from(const Quaternion& turn, const Point& t) {
        return Planar{1, 0, t[0] / 2, t[1] / 2} * Planar{turn.w, turn.z, 0, 0};
    }
    static Planar exp(const double* twist) {
        const Point terms = screw_terms(twist[2] * twist[2] / 4);
        const double half = terms[1] / 2;
        return {terms[0], half * twist[2], half * twist[0], half * twist[1]};
    }

    Planar conjugate() const { return {w, -z, -x, -y}; }
    Planar operator*(const Planar& o) const {
        return {w * o.w - z * o.z, w * o.z + z * o.w, w * o.x - z * o.y + x * o.w + y * o.z,
                w * o.y + z * o.x + y * o.w - x * o.z};
    }
    Planar operator+(const Planar& o) const { return {w + o.w, z + o.z, x + o.x, y + o.y}; }
    Planar operator*(double s) const { return {w * s, z * s, x * s, y * s}; }
    double alignment(const Planar& o) const { return w * o.w + z * o.z; }
    Planar unit() const { return *this * (1 / std::sqrt(w * w + z * z)); }
    Quaternion turn() const { return {w, 0, 0, z}; }
    Point translation() const { return {2 * (x * w - y * z), 2 * (y * w + x * z), 0}; }
    std::array<double, 3> residual() const {
        const Point t = translation();
        return {t[0], t[1], rotation_scale(w, z * z) * z};
    }
};

}  // namespace dq
