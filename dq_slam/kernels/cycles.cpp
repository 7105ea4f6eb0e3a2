// Cycles through one or two closures and the odometry between their ends: errors and variances.
#include <algorithm>

#include "edges.hpp"
#include "jacobian.hpp"

namespace dq {
namespace {

// An edge's stated variance on an axis, given the others. Zero means that the axis is free.
template <class Motion>
double variance(const Edges& edges, size_t e, int k) {
    const double information = edges.information[36 * e + 7 * Motion::axis(k)];
    return information > 0 ? 1 / information : 0;
}

// The least motion of the map that takes an edge's target to where the edge has it.
template <class Motion>
Motion correction(const Edges& edges, const double* poses, size_t e) {
    const Motion source = at<Motion>(poses, edges.source[e]);
    const Motion target = at<Motion>(poses, edges.target[e]);
    const Term<Motion> term(edges, e, source, target);
    Point shift = {};
    double turn[Motion::kAxes] = {};
    for (int k = 0; k < Motion::kAxes; ++k) {
        if (variance<Motion>(edges, e, k) == 0) continue;
        (k < Motion::kSpace ? shift[k] : turn[k]) = -term.residual[k];
    }
    shift = rotate((source * at<Motion>(edges.measured, e)).turn(), shift);
    return Motion::from({1, 0, 0, 0}, shift) * target * Motion::exp(turn) * target.conjugate();
}

// A row of `along`: sums over the odometry up to a pose, and that pose's dead-reckoned position.
struct Along {
    double way, shift, turn, first[3], second;
    Point position;
};
static_assert(sizeof(Along) == kAlongColumns * sizeof(double));

// What the odometry between two poses adds to a cycle, seen from the second.
struct Stretch {
    Stretch(const Along& from, const Along& to) {
        const double sign = to.way + to.turn < from.way + from.turn ? -1 : 1;
        way = std::abs(to.way - from.way);
        shift = std::abs(to.shift - from.shift), turn = std::abs(to.turn - from.turn);
        const Point& c = to.position;
        lever = 0;
        for (int k = 0; k < 3; ++k) {
            chord[k] = c[k] - from.position[k];
            lever += turn * c[k] * c[k] - 2 * sign * c[k] * (to.first[k] - from.first[k]);
        }
        lever = std::max(lever + sign * (to.second - from.second), 0.0);
    }

    double way, shift, turn, lever;  // `lever` sums each angle's variance times its arm squared
    Point chord;
};

}  // namespace

void corrections(const Edges& edges, const double* poses, double* motions) {
    edges.run([&](auto motion, auto) {
        for (size_t e = 0; e < size_t(edges.count); ++e) {
            correction<decltype(motion)>(edges, poses, e).store(motions + 8 * e);
        }
    });
}

// _native.pyi says what goes in and what comes out.
void cycle_errors(const Edges& edges, const double* poses, const double* sums, size_t count,
                  const int* first, const int* second, double* out, double* way) {
    const auto along = [&](int pose) -> const Along& {
        return reinterpret_cast<const Along*>(sums)[pose];
    };
    edges.run([&](auto motion, auto) {
        using Motion = decltype(motion);
        constexpr int N = Motion::kAxes, S = Motion::kSpace;
        const auto ends = [&](size_t e) {  // the earlier one first
            const int source = edges.source[e], target = edges.target[e];
            return along(source).way > along(target).way ? std::pair(target, source)
                                                         : std::pair(source, target);
        };
        Motion move = Motion::identity();
        for (size_t i = 0; i < count; ++i) {
            const int a = first[i], b = second[i];
            const auto [low, high] = ends(b);
            const auto [other_low, other_high] = a < 0 ? std::pair(low, low) : ends(a);
            // The error of b, once the map at the later ends has moved so that a holds exactly.
            if (i == 0 || a != first[i - 1]) {
                move = a < 0 ? Motion::identity() : correction<Motion>(edges, poses, a);
                if (a >= 0 && other_high != edges.target[a]) move = move.conjugate();
            }
            const Motion early = at<Motion>(poses, low), late = move * at<Motion>(poses, high);
            const bool forward = high == edges.target[b];
            const auto error =
                Term<Motion>(edges, b, forward ? early : late, forward ? late : early).residual;

            const Stretch before(along(other_low), along(low)),
                after(along(other_high), along(high));
            const Point reach = at<Motion>(edges.measured, b).translation();
            const double arm = dot(reach, reach), across = (S - 1.0) / S;
            const double lever = before.lever + after.lever + before.turn * arm;
            const double swing =
                a < 0 ? 0 : variance<Motion>(edges, a, N - 1) * dot(after.chord, after.chord);
            for (int k = 0; k < N; ++k) {
                const double mine = variance<Motion>(edges, b, k);
                const double others = a < 0 ? 0 : variance<Motion>(edges, a, k);
                const bool used = mine > 0 && (a < 0 || others > 0), shift = k < S;
                const double parts[] = {
                    error[k] * error[k],
                    shift * (before.shift + after.shift),
                    shift ? across * lever : before.turn + after.turn,
                    shift * (mine + others),
                    shift ? across * swing : mine + others,  // the error of a's angle moves b too
                };
                for (size_t part = 0; part < 5; ++part)
                    out[(part * count + i) * N + k] = used * parts[part];
            }
            way[i] = before.way, way[count + i] = after.way;
        }
    });
}

}  // namespace dq
