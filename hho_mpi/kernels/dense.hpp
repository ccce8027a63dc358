// Products and inverses of matrices so small that a call of BLAS would cost as much as their arithmetic.
#pragma once
#include "views.hpp"

#if defined(__AVX512F__)
constexpr int VECTOR_BYTES = 64;
#elif defined(__AVX__)
constexpr int VECTOR_BYTES = 32;
#else
constexpr int VECTOR_BYTES = 16;
#endif

// So many numbers in one register.
template <class T, int Width> struct Lanes {
    typedef T Pack __attribute__((vector_size(Width * sizeof(T)), aligned(sizeof(T)), may_alias));
    INLINE static Pack& at(const T* place) { return *(Pack*)place; }
};

// Rows of c from `row` on, in tiles that stay in the registers. The last register starts at `last`, and may overlap.
template <int Rows, int Packs, int Width>
void multiply_tiles(double alpha, const Matrix& a, const double* b, Index b_step, bool adds, const Matrix& c, Index row, Index column, Index last) {
    using L = Lanes<double, Width>;
    auto place = [last](int p) { return p + 1 < Packs ? p * Width : last; };
    for (; row + Rows <= c.shape[0]; row += Rows) {
        typename L::Pack sums[Rows][Packs] = {};
        for (int i = 0; Packs == 3 && i < Rows; i++)
            for (int p = 0; p < Packs * Width + 8; p += 8) __builtin_prefetch(&c(row + i) + column + p, 1);
        for (Index k = 0; k < a.shape[1]; k++)
            _Pragma("GCC unroll 8") for (int i = 0; i < Rows; i++)
                _Pragma("GCC unroll 3") for (int p = 0; p < Packs; p++)
                    sums[i][p] += a(row + i, k) * L::at(b + k * b_step + place(p));
        _Pragma("GCC unroll 8") for (int i = 0; i < Rows; i++) {
            double* target = &c(row + i) + column;
            _Pragma("GCC unroll 3") for (int p = 0; p < Packs; p++) sums[i][p] = adds ? L::at(target + place(p)) + alpha * sums[i][p] : alpha * sums[i][p];
            _Pragma("GCC unroll 3") for (int p = 0; p < Packs; p++) L::at(target + place(p)) = sums[i][p];
        }
    }
    if constexpr (Rows > 1)
        if (row < c.shape[0]) multiply_tiles<(Rows > 4 ? Rows / 2 : Rows - 1), Packs, Width>(alpha, a, b, b_step, adds, c, row, column, last);
}

template <class Size> INLINE void pack(const Matrix& b, Index row, Index column, Size count, double* __restrict target) {
    const double* __restrict source = &b(row, column);
    with_constant<1>(b.strides[1], [&](auto step) {
        for (Index j = 0; j < count; j++) target[j] = source[j * step];
    });
}

constexpr Index DEPTH = 192;  // of a panel of b that stays in the cache

template <int Width = VECTOR_BYTES / 8>
INLINE void multiply_columns(double alpha, const Matrix& a, const Matrix& b, bool adds, const Matrix& c, Index column) {
    if constexpr (Width > 1)
        if (c.shape[1] - column < Width) return multiply_columns<Width / 2>(alpha, a, b, adds, c, column);
    const bool repacks = (b.strides[1] != 1 && c.shape[1] > 1) || (a.size() > 24 && b.strides[0] * b.size() > 4096);
    alignas(64) double panel[DEPTH * 3 * Width];
    for (Index left, span; (left = c.shape[1] - column); column += span) {
        span = left <= 3 * Width ? left : left < 4 * Width ? 2 * Width : 3 * Width;  // which leaves a whole register
        for (Index k = 0; repacks && k < b.size(); k++)
            with_constant<3 * Width>(span, [&](auto count) { pack(b, k, column, count, panel + k * 3 * Width); });
        const auto tiles = span > 2 * Width ? multiply_tiles<4, 3, Width> : span > Width ? multiply_tiles<6, 2, Width> : multiply_tiles<8, 1, Width>;
        tiles(alpha, a, repacks ? panel : &b(0, column), repacks ? 3 * Width : b.strides[0], adds, c, 0, column, span - Width);
    }
}

template <class T> INLINE void copy(const Matrix& source, const View<T, 2>& target) {
    for (Index i = 0; i < source.shape[0]; i++)
        if (source.strides[1] == 1 && target.strides[1] == 1) std::copy_n(&source(i), source.shape[1], &target(i));
        else
            for (Index j = 0; j < source.shape[1]; j++) target(i, j) = source(i, j);
}

// Both factors are copied into the order in which the tiles read them, and a block of a stays in the second cache.
inline void multiply_large(double alpha, const Matrix& a, const Matrix& b, bool adds, const Matrix& c) {
    constexpr Index WIDTH = VECTOR_BYTES / 8, SPAN = 3 * WIDTH, HEIGHT = 96;
    static thread_local Scratch for_panels, for_rows;
    const Index depth = b.size(), whole = c.shape[1] / SPAN;
    const auto panels = for_panels(whole, depth, SPAN);
    for (Index k = 0; k < depth; k++)
        for (Index p = 0; p < whole; p++) pack(b, k, p * SPAN, Constant<SPAN>(), &panels(p, k));
    for (Index row = 0; row < a.size(); row += HEIGHT) {
        const Matrix rows = for_rows(std::min(HEIGHT, a.size() - row), depth), result = c.rows(row, rows.size());
        copy(a.rows(row, rows.size()), rows);
        for (Index p = 0; p < whole; p++) multiply_tiles<4, 3, WIDTH>(alpha, rows, &panels(p), SPAN, adds, result, 0, p * SPAN, 2 * WIDTH);
        multiply_columns(alpha, rows, b, adds, result, whole * SPAN);
    }
}

inline void multiply_by_panels(double alpha, const Matrix& a, const Matrix& b, bool adds, const Matrix& c) {
    const Index depth = a.size() <= 16 && b.shape[1] > 256 ? 12 : DEPTH;  // few rows of a wide b are fetched ahead well
    for (Index k = 0, count; k == 0 || k < b.size(); k += depth) {
        count = std::min(depth, b.size() - k);
        const Matrix some = a.block(0, k, a.size(), count);
        if (some.size() * count < 8192 || b.shape[1] < 96) multiply_columns(alpha, some, b.rows(k, count), adds || k, c, 0);
        else multiply_large(alpha, some, b.rows(k, count), adds || k, c);
    }
}

// c += α a bᵀ from row `row` and column `column` on, by tiles of dot products. The last register overlaps, and is masked.
template <int Rows, int Columns> void dot_tiles(double alpha, const Matrix& a, const Matrix& b, const Matrix& c, Index row, Index column) {
    using L = Lanes<double, 4>;
    static constexpr double MASKS[] = {0, 0, 0, 1, 1, 1, 1};
    const Index last = a.shape[1] - 4;
    for (; column + Columns <= b.size(); column += Columns) {
        typename L::Pack sums[Rows][Columns] = {};
        auto add = [&](Index k, auto mask) __attribute__((always_inline)) {
            _Pragma("GCC unroll 3") for (int i = 0; i < Rows; i++)
                _Pragma("GCC unroll 4") for (int j = 0; j < Columns; j++) sums[i][j] += (mask * L::at(&a(row + i) + k)) * L::at(&b(column + j) + k);
        };
        for (Index k = 0; k < last; k += 4) add(k, 1.0);
        add(last, L::at(MASKS + (last + 3) % 4));
        _Pragma("GCC unroll 3") for (int i = 0; i < Rows; i++)
            _Pragma("GCC unroll 4") for (int j = 0; j < Columns; j++)
                (&c(row + i))[column + j] += alpha * ((sums[i][j][0] + sums[i][j][2]) + (sums[i][j][1] + sums[i][j][3]));
    }
    if constexpr (Columns > 1)
        if (column < b.size()) dot_tiles<Rows, Columns - 1>(alpha, a, b, c, row, column);
}

// c += α a bᵀ, which needs no copy of b where its rows and those of a are contiguous.
INLINE void add_dots(double alpha, const Matrix& a, const Matrix& b, const Matrix& c) {
    if (a.shape[1] < 4) {
        for (Index i = 0; i < a.size(); i++)
            for (Index j = 0; j < b.size(); j++)
                for (Index k = 0; k < a.shape[1]; k++) c(i, j) += alpha * a(i, k) * b(j, k);
        return;
    }
    for (Index row = 0, left; (left = a.size() - row) > 0; row += 3)
        (left > 2 ? dot_tiles<3, 4> : left > 1 ? dot_tiles<2, 4> : dot_tiles<1, 4>)(alpha, a, b, c, row, 0);
}

// c = α a b, or with `adds` c += α a b. The rows of c are contiguous.
INLINE void multiply(double alpha, const Matrix& a, const Matrix& b, bool adds, const Matrix& c) {
    if (b.size() > 1) return multiply_by_panels(alpha, a, b, adds, c);
    for (Index i = 0; i < c.shape[0]; i++)
        for (Index j = 0; j < c.shape[1]; j++) (&c(i))[j] = (adds ? (&c(i))[j] : 0) + (b.size() ? alpha * a(i) * b(0, j) : 0);
}

template <class Size> INLINE void add_multiple(double factor, const double* __restrict x, double* __restrict y, Size size) {
    for (Index i = 0; i < size; i++) y[i] += factor * x[i];
}

INLINE double dot(const double* x, const double* y, Index size) {
    double sum = 0;
    for (Index i = 0; i < size; i++) sum += x[i] * y[i];
    return sum;
}

// Gauss–Jordan in place, pivoting along rows, and eliminating a panel of rows at once. False if it is singular.
template <class Size> bool invert(const Matrix& matrix, Size n) {
    static thread_local Scratch for_pivots, for_factors;
    const Index width = n <= 12 ? n : std::clamp<Index>(n / 6, 4, 40);
    const auto pivots = for_pivots(Index(n));
    bool is_regular = true;
    for (Index first = 0; first < n; first += width) {
        const Index last = std::min<Index>(first + width, n);
        for (Index k = first; k < last; k++) {
            double* row = &matrix(k);
            const Index best = std::max_element(row + k, row + n, [](double a, double b) { return std::abs(a) < std::abs(b); }) - row;
            pivots[k] = best;
            for (Index i = 0; best != k && i < n; i++) std::swap(matrix(i, k), matrix(i, best));
            const double inverse = 1 / std::exchange(row[k], 1.0);
            is_regular &= std::isfinite(inverse);
            for (Index j = 0; j < n; j++) row[j] *= inverse;
            for (Index i = first; i < last; i++)
                if (i != k) add_multiple(-std::exchange(matrix(i, k), 0.0), row, &matrix(i), n);
        }
        if (width == n) break;
        const Matrix factors = for_factors(Index(n), last - first), panel = matrix.rows(first, last - first);
        for (Index i = 0; i < n; i++)
            for (Index k = first; (i < first || i >= last) && k < last; k++) factors(i, k - first) = std::exchange(matrix(i, k), 0.0);
        multiply(-1, factors.rows(0, first), panel, true, matrix.rows(0, first));
        multiply(-1, factors.rows(last, n - last), panel, true, matrix.rows(last, n - last));
    }
    for (Index k = n; k--;)
        if (pivots[k] != k) std::swap_ranges(&matrix(k), &matrix(k) + n, &matrix(Index(pivots[k])));
    return is_regular;
}
inline bool invert(const Matrix& matrix) { return invert(matrix, matrix.size()); }

// y += M x over Packs registers of rows, of which the last may overlap the one before. M is stored by columns.
template <int Packs, int Width, class T, class Size, class X>
INLINE void add_rows_product(const T* m, Size step, Index rows, Index columns, X x, T* y) {
    using L = Lanes<T, Width>;
    constexpr int WAYS = Packs > 4 ? 1 : Packs > 2 ? 2 : 3;  // independent sums hide the latency of each
    typename L::Pack sums[WAYS][Packs] = {};
    auto place = [&](int p) { return p + 1 < Packs ? p * Width : rows - Width; };
    auto add = [&](int way, Index j) __attribute__((always_inline)) {
        for (int p = 0; p < Packs; p += 2) __builtin_prefetch(m + j * step + p * Width + std::max<Index>(12 * step, 2048 / sizeof(T)));
        _Pragma("GCC unroll 8") for (int p = 0; p < Packs; p++) sums[way][p] += L::at(m + j * step + place(p)) * T(x[j]);
    };
    Index j = 0;
    for (; j + WAYS <= columns; j += WAYS)
        _Pragma("GCC unroll 3") for (int way = 0; way < WAYS; way++) add(way, j + way);
    for (; j < columns; j++) add(0, j);
    _Pragma("GCC unroll 8") for (int p = 0; p < Packs; p++) {
        for (int way = 1; way < WAYS; way++) sums[0][p] += sums[way][p];
        sums[0][p] += L::at(y + place(p));
    }
    _Pragma("GCC unroll 8") for (int p = 0; p < Packs; p++) L::at(y + place(p)) = sums[0][p];
}

// y += M x, where M is stored by columns.
template <class T, class Size, class X, int Width = VECTOR_BYTES / sizeof(T)>
INLINE void add_product(const T* m, Size rows, Index columns, X x, T* y) {
    if constexpr (Width > 1)
        if (rows < Width) return add_product<T, Size, X, Width / 2>(m, rows, columns, x, y);
    if constexpr (!std::is_integral_v<Size>) return add_rows_product<std::max<int>((Size() + Width - 1) / Width, 1), Width>(m, rows, rows, columns, x, y);
    else
        for (Index first = 0, count; first < columns; first += count) {  // so few columns stay in the cache for all the rows
            Index row = 0;
            count = rows > 5 * Width ? std::min<Index>(columns - first, 12) : columns;
            for (; rows - row > 5 * Width; row += 4 * Width) add_rows_product<4, Width>(m + first * rows + row, rows, 4 * Width, count, x + first, y + row);
            with_constant<1, 2, 3, 4, 5>((rows - row + Width - 1) / Width, [&](auto packs) {
                if constexpr (!std::is_integral_v<decltype(packs)>) add_rows_product<packs, Width>(m + first * rows + row, rows, rows - row, count, x + first, y + row);
            });
        }
}
