// Passes over the rows of arrays, for which NumPy would sort or make an index of every entry.
#pragma once
#include <stdexcept>

#include "views.hpp"

INLINE Index within(Index label, Index count) {
    if (label < 0 || label >= count) throw std::out_of_range("a label is out of range");
    return label;
}

inline void sum_by(Ints<1> labels, Matrix values, Matrix sums) {
    with_constant<1, 2, 3>(values.shape[1], [&](auto width) {
        for (Index row = 0; row < labels.size(); row++) {
            double *__restrict sum = &sums(within(labels[row], sums.size())), *__restrict own = &values(row);
            for (Index j = 0; j < width; j++) sum[j] += own[j];
        }
    });
}

// Fills `result`, whose offsets start at zero, and which has room for all the values.
inline void distinct_by_row(Ints<1> rows, Ints<1> values, Ragged result) {
    Index *ends = result.offsets.data, *sorted = result.values.data;
    for (Index k = 0; k < rows.size(); k++) ends[within(rows[k], result.size()) + 1]++;
    for (Index row = 0, start = 0; row < result.size(); row++) start += std::exchange(ends[row + 1], start);
    for (Index k = 0; k < rows.size(); k++) sorted[ends[rows[k] + 1]++] = values[k];
    for (Index row = 0, start = 0; row < result.size(); row++) {
        Index *first = sorted + start, *last = sorted + (start = ends[row + 1]);
        std::sort(first, last);
        ends[row + 1] = std::move(first, std::unique(first, last), sorted + ends[row]) - sorted;
    }
}

// The largest distance between two of each item's points.
inline void diameters(Floats<3> points, Floats<1> result) {
    for (Index item = 0; item < points.size(); item++) {
        double largest = 0;
        for (Index a = 0; a < points.shape[1]; a++)
            for (Index b = 0; b < a; b++) {
                double square = 0;
                for (Index j = 0; j < points.shape[2]; j++) square += std::pow(points(item, a, j) - points(item, b, j), 2);
                largest = std::max(largest, square);
            }
        result[item] = std::sqrt(largest);
    }
}
