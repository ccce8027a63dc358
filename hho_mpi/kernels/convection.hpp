// The convection of a field u by a velocity w, with its derivatives in both.
//
//     t(w, u, v) = ½ ∫ v_T·(∇u_T) w_T − u_T·(∇v_T) w_T
//                + ½ Σ ∫_F c (u_F·v_T − v_F·u_T) + s (u_F − u_T)·(v_F − v_T) + l u_F·v_F
//
// On a face, c is w_T·n for `hho` and w_F·n for `hdg`; s = η |w_F·n| + ζ |w_F − w_T|; and l is w_F·n on the boundary.
// Without the damping ζ, a face's equation turns back where w_F·n lags far behind the trace upwind of it.
#pragma once
#include "bases.hpp"
#include "cells.hpp"

enum Side { CELL, FACE };

struct ConvectiveForm {
    static constexpr int members = 12;
    Floats<3> values, table;  // φ_a at the points of a rule, or else ∫ φ_a φ_b φ_c
    Floats<2> weights;
    Floats<4> derivatives, traces, face_values, normals;
    Floats<3> face_weights;
    View<bool, 2> on_boundary;
    bool is_hdg;
    double eta, zeta;
};

struct Speeds {
    double c, s, l;
    // What multiplies v on the test side, for a unit of u on the trial side.
    INLINE double operator()(int test, int trial) const {
        return (test == CELL ? (trial == CELL ? s : c - s) : (trial == CELL ? -s - c : s + l)) / 2;
    }
    INLINE double times(int test, double in_cell, double on_face) const { return (*this)(test, CELL) * in_cell + (*this)(test, FACE) * on_face; }
};

template <int d> struct Convection : Operator, ConvectiveForm {
    Floats<3> w, u;  // (cells, components, local modes)
    Span of_w, of_u;  // w is not among the unknowns if its step is 0
    Index n, faces, m, components;
    std::vector<std::pair<Index, Index>> pairs;  // of components that the Jacobian couples, by their places
    std::vector<Index> own_pair;
    Scratch scratch[8];

    Convection(const ConvectiveForm& form, Floats<3> w, Floats<3> u, Span of_w, Span of_u)
        : ConvectiveForm(form), w(w), u(u), of_w(of_w), of_u(of_u), n(traces.shape[3]), faces(traces.shape[1]), m(traces.shape[2]), components(u.shape[1]) {
        for (Index i = 0; of_w.step && i < components * d; i++) pairs.emplace_back(of_u[i / d], of_w[i % d]);
        for (Index i = 0; i < components; i++) {
            own_pair.push_back(std::find(pairs.begin(), pairs.end(), std::pair(of_u[i], of_u[i])) - pairs.begin());
            if (own_pair[i] == Index(pairs.size())) pairs.emplace_back(of_u[i], of_u[i]);
        }
    }

    // c, s and l at point p of a face, from w there, and if asked their derivatives in each side's w_j.
    template <bool WithSlopes> INLINE Speeds speeds(Index cell, Index f, Index p, const Floats<3>& at, Speeds slopes[2][d]) const {
        const double* normal = &normals(cell, f, p);
        double flux[2] = {}, gap = 0, jump[d];
        for (int j = 0; j < d; j++) {
            flux[CELL] += at(CELL, j, p) * normal[j], flux[FACE] += at(FACE, j, p) * normal[j];
            jump[j] = at(FACE, j, p) - at(CELL, j, p), gap += jump[j] * jump[j];
        }
        gap = zeta ? std::sqrt(gap) : 0;
        const double outer = on_boundary(cell, f), by_flux = eta * ((flux[FACE] > 0) - (flux[FACE] < 0)), by_jump = gap ? zeta / gap : 0;
        for (int j = 0; WithSlopes && j < d; j++) {
            slopes[CELL][j] = {!is_hdg * normal[j], -by_jump * jump[j], 0};
            slopes[FACE][j] = {is_hdg * normal[j], by_flux * normal[j] + by_jump * jump[j], outer * normal[j]};
        }
        return {flux[is_hdg], eta * std::abs(flux[FACE]) + zeta * gap, outer * flux[FACE]};
    }

    // y += t(w, u, ·), or with steps δw and δu its derivative along them.
    template <bool Derivative> void add_form(Index cell, const Matrix& step_w, const Matrix& step_u, const Matrix& y) {
        add_in_cell(cell, w[cell], Derivative ? step_u : u[cell], y);
        if (Derivative && of_w.step) add_in_cell(cell, step_w, u[cell], y);
        const auto modes = Derivative ? on_sides(cell, {w[cell], u[cell], step_u, step_w}) : on_sides(cell, {w[cell], u[cell]});
        const auto tested = scratch[3](faces, m, 2, components);
        for (Index f = 0; f < faces; f++) {
            const auto at = at_points(cell, f, modes);
            const Index q = at.shape[2], of_step_u = d + components, of_step_w = d + 2 * components;
            const auto fluxes = scratch[4](q, 2, components);
            for (Index p = 0; p < q; p++) {
                Speeds slopes[2][d], change{}, here = speeds<Derivative>(cell, f, p, at, slopes);
                for (int k = 0; Derivative && of_w.step && k < 2 * d; k++) {
                    const auto [c, s, l] = slopes[k / d][k % d];
                    const double step = at(k / d, of_step_w + k % d, p);
                    change = {change.c + c * step, change.s + s * step, change.l + l * step};
                }
                for (int test : {CELL, FACE})
                    for (Index i = 0; i < components; i++) {
                        double flux = (Derivative ? change : here).times(test, at(CELL, d + i, p), at(FACE, d + i, p));
                        if (Derivative) flux += here.times(test, at(CELL, of_step_u + i, p), at(FACE, of_step_u + i, p));
                        fluxes(p, test, i) = face_weights(cell, f, p) * flux;
                    }
            }
            multiply(1, face_values[cell][f].block(0, 0, m, q), shaped(fluxes.data, q, 2 * components), false, shaped(&tested(f), m, 2 * components));
        }
        const Matrix by_side = shaped(tested.data, faces * m, 2 * components).transposed();
        multiply(1, by_side.rows(0, components), all_traces(cell), true, y.block(0, 0, components, n));
        for (Index i = 0; i < components; i++)
            for (Index a = 0; a < faces * m; a++) y(i, n + a) += by_side(components + i, a);
    }

    void apply(Index cell, double* x, double* y) override {
        const Index size = n + faces * m;
        add_form<true>(cell, shaped(x + of_w.first, of_w.step ? d : 0, size), shaped(x + of_u.first, components, size), shaped(y + of_u.first, components, size));
    }

    void add_to(Index cell, const Matrix& matrix) override {
        if (n > 1) add_jacobian_in_cell(cell, matrix);
        // Each face's blocks are found in its own modes, and carried to the cell's by the trace.
        const Index count = pairs.size();
        const auto modes = on_sides(cell, {w[cell], u[cell]});
        const auto both_traced = scratch[3](faces, m, count, n);
        for (Index f = 0; f < faces; f++) {
            const auto at = at_points(cell, f, modes);
            const Index q = at.shape[2], first = n + f * m;
            const auto slopes = scratch[4](q, 2, 2, count);
            const auto products = scratch[5](q, m, m);
            std::fill_n(slopes.data, q * 4 * count, 0.0);
            for (Index p = 0; p < q; p++) {
                Speeds by_w[2][d], here = speeds<true>(cell, f, p, at, by_w);
                for (Index i = 0; i < components; i++)
                    for (int test : {CELL, FACE})
                        for (int trial : {CELL, FACE}) {
                            for (int j = 0; of_w.step && j < d; j++) slopes(p, test, trial, i * d + j) = by_w[trial][j].times(test, at(CELL, d + i, p), at(FACE, d + i, p));
                            slopes(p, test, trial, own_pair[i]) += here(test, trial);
                        }
                for (Index a = 0; a < m; a++) {
                    const double weighted = face_weights(cell, f, p) * face_values(cell, f, a, p);
                    for (Index b = 0; b <= a; b++) products(p, a, b) = products(p, b, a) = weighted * face_values(cell, f, b, p);
                }
            }
            // A block is symmetric in its modes, so one product serves whichever side is the cell's.
            const auto blocks = scratch[6](2, 2, count, m, m);
            const auto traced = scratch[7](2, 2, count, m, n);
            multiply(1, shaped(slopes.data, q, 4 * count).transposed(), shaped(products.data, q, m * m), false, shaped(blocks.data, 4 * count, m * m));
            multiply(1, shaped(blocks.data, 3 * count * m, m), traces[cell][f], false, shaped(traced.data, 3 * count * m, n));
            for (Index k = 0; k < count; k++)
                for (Index a = 0; a < m; a++) {
                    const auto [row, column] = pairs[k];
                    double *on_face = &matrix(row + first + a, column), *in_cell = &matrix(row, column + first + a);
                    for (Index b = 0; b < m; b++) on_face[first + b] += blocks(FACE, FACE, k, a, b);
                    for (Index b = 0; b < n; b++) {
                        on_face[b] += traced(FACE, CELL, k, a, b);
                        in_cell[b * matrix.strides[0]] += traced(CELL, FACE, k, a, b);
                        both_traced(f, a, k, b) = traced(CELL, CELL, k, a, b);
                    }
                }
        }
        const Matrix both = scratch[4](n, count * n);
        multiply(1, all_traces(cell).transposed(), shaped(both_traced.data, faces * m, count * n), false, both);
        for (Index k = 0; k < count; k++)
            for (Index a = 0; a < n; a++) add_multiple(1, &both(a, k * n), &matrix(pairs[k].first + a, pairs[k].second), n);
    }

    // y += ½ Σ_j ∫ w_j (v·∂_j u − u·∂_j v)
    void add_in_cell(Index cell, const Matrix& w, const Matrix& u, const Matrix& y) {
        if (n == 1) return;
        const Matrix own = u.block(0, 0, components, n), result = y.block(0, 0, components, n);
        const Matrix factors = scratch[0](2 * components, n), tested = scratch[1](2 * components, n);
        const Index q = weights.shape[1];
        const Matrix carriers = scratch[2](d, q ? q : n * n);
        multiply(1, w.block(0, 0, d, n), q ? values[cell] : table[cell], false, carriers);
        copy(own, factors.rows(components, components));
        for (int j = 0; j < d; j++) {
            std::fill_n(factors.data, components * n, 0.0);
            add_dots(1, own, derivatives[cell][j], factors);
            if (q) {
                const Matrix at = scratch[4](2 * components, q);
                multiply(1, factors, values[cell], false, at);
                for (Index i = 0; i < 2 * components; i++)
                    for (Index p = 0; p < q; p++) (&at(i))[p] *= (&carriers(j))[p] * (&weights(cell))[p];
                std::fill_n(tested.data, 2 * components * n, 0.0);
                add_dots(1, at, values[cell], tested);
            } else multiply(1, factors, shaped(&carriers(j), n, n), false, tested);
            for (Index i = 0; i < components; i++) add_multiple(0.5, &tested(i), &result(i), n);
            multiply(-0.5, tested.rows(components, components), derivatives[cell][j], true, result);
        }
    }

    // With M[g] = ∫ g φ_a φ_b and D_j = ∂_j, that in w_j is ½ (M[∂_j u] − D_jᵀ M[u]), and that in u is ½ Σ_j M[w_j] D_j − D_jᵀ M[w_j].
    void add_jacobian_in_cell(Index cell, const Matrix& matrix) {
        const bool is_own = u.data == w.data;  // then the M[w] are among the M[u]
        const Index of_slopes = is_own ? components : d + components, count = of_w.step ? of_slopes + d * components : d, q = weights.shape[1];
        const Matrix g = scratch[0](of_slopes + d * components, n), own = g.rows(of_slopes - components, components);
        copy(w[cell].block(0, 0, d, n), g), copy(u[cell].block(0, 0, components, n), own);
        for (int j = 0; j < d; j++) multiply(1, own, derivatives[cell][j].transposed(), false, g.rows(of_slopes + j * components, components));

        const auto masses = scratch[1](count, n, n);
        if (!table.shape[1]) {
            const Matrix at = scratch[2](count, q), columns = weighted_columns(values[cell], weights[cell], scratch[3]), rows = scratch[4](n, q);
            multiply(1, g.rows(0, count), values[cell], false, at);
            for (Index k = 0; k < count; k++) {
                for (Index a = 0; a < n; a++)
                    for (Index p = 0; p < q; p++) rows(a, p) = at(k, p) * (&values(cell, a))[p];
                multiply(1, rows, columns, false, masses[k]);
            }
        } else multiply(1, g.rows(0, count), table[cell], false, shaped(masses.data, count, n * n));

        const Matrix carried = scratch[2](n, n);
        for (int j = 0; j < d; j++) multiply(0.5, derivatives[cell][j].transposed(), masses[j], j > 0, carried);
        for (Index i = 0; i < components; i++) {
            for (Index a = 0; a < n; a++)
                for (Index b = 0; b < n; b++) matrix(of_u[i] + a, of_u[i] + b) += carried(b, a) - carried(a, b);
            for (int j = 0; of_w.step && j < d; j++) {
                const Matrix target = matrix.block(of_u[i], of_w[j], n, n);
                multiply(-0.5, derivatives[cell][j].transposed(), masses[of_slopes - components + i], true, target);
                for (Index a = 0; a < n; a++) add_multiple(0.5, &masses(of_slopes + j * components + i, a), &target(a), n);
            }
        }
    }

    Matrix all_traces(Index cell) const { return shaped(&traces(cell), faces * m, n); }

    // These fields' components, one after another, in the faces' bases: (face modes, side, component).
    Floats<3> on_sides(Index cell, std::initializer_list<Matrix> fields) {
        Index count = 0, i = 0;
        for (const Matrix& field : fields) count += field.size();
        const auto modes = scratch[0](faces * m, 2, count);
        const Matrix in_cell = scratch[1](n, count);
        for (const Matrix& field : fields)
            for (Index k = 0; k < field.size(); k++, i++) {
                for (Index a = 0; a < n; a++) in_cell(a, i) = field(k, a);
                for (Index a = 0; a < faces * m; a++) modes(a, FACE, i) = field(k, n + a);
            }
        multiply(1, all_traces(cell), in_cell, false, shaped(modes.data, faces * m, 2 * count).block(0, 0, faces * m, count));
        return modes;
    }

    // And at the points of one face, less any padding: (side, component, point).
    INLINE Floats<3> at_points(Index cell, Index f, const Floats<3>& modes) {
        Index q = face_weights.shape[2], count = modes.shape[2];
        while (q > 1 && face_weights(cell, f, q - 1) == 0) q--;
        const auto at = scratch[2](2, count, q);
        multiply(1, shaped(&modes(f * m), m, 2 * count).transposed(), face_values[cell][f].block(0, 0, m, q), false, shaped(at.data, 2 * count, q));
        return at;
    }
};

inline Operator* convection_jacobian(ConvectiveForm form, Floats<3> w, Floats<3> u, Span of_w, Span of_u) {
    if (form.derivatives.shape[1] == 2) return new Convection<2>(form, w, u, of_w, of_u);
    return new Convection<3>(form, w, u, of_w, of_u);
}

inline void convection_residual(ConvectiveForm form, Floats<3> w, Floats<3> u, Floats<3> result) {
    auto add = [&](auto convection) {
        for (Index cell = 0; cell < result.size(); cell++) convection.template add_form<false>(cell, {}, {}, result[cell]);
    };
    form.derivatives.shape[1] == 2 ? add(Convection<2>(form, w, u, {}, {})) : add(Convection<3>(form, w, u, {}, {}));
}
