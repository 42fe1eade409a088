cpdef bint is_sparse(double column_cost, double n) noexcept nogil

cdef double read(double cells, bint sparse) noexcept nogil
cdef double step(double reading, double n, double k) noexcept nogil
cdef double sweep(double cells, double n, double k) noexcept nogil
cdef double solve(double k) noexcept nogil
cpdef double factor(double k) noexcept nogil
cdef double refactor(double k) noexcept nogil
cdef double hessian(double cells, bint sparse, double n, double k) noexcept nogil
cdef double hessian_by_rows(double cells, double n, double k) noexcept nogil

cdef bint row_copy_pays(double stored, double n, double spread) noexcept nogil
cdef bint rounding_pays(double cells, double k) noexcept nogil
