package sakke

import "errors"

// PointSize is that of a point: 04, x and y.
const PointSize = 1 + 2*elementSize

var errPoint = errors.New("not a point on the SAKKE curve")

// point is (x/z, y/z) on y^2 = x^3 - 3x.
type point struct{ x, y, z element }

func infinity() point { return point{y: one} }

// parsePoint returns a point with z = 1.
func parsePoint(b []byte) (p point, err error) {
	if len(b) != PointSize || b[0] != 4 || !p.x.setBytes(b[1:]) || !p.y.setBytes(b[1+elementSize:]) {
		return point{}, errPoint
	}
	var left, right element
	left.triple(&one)
	right.mul(&p.x, &p.x)
	right.sub(&right, &left)
	right.mul(&right, &p.x)
	left.mul(&p.y, &p.y)
	// With y = 0 the order is 2.
	if left.differs(&right) != 0 || left.differs(&element{}) == 0 {
		return point{}, errPoint
	}
	p.z = one
	return p, nil
}

func (p *point) bytes() []byte {
	var inverse, x, y element
	inverse.invert(&p.z)
	x.mul(&p.x, &inverse)
	y.mul(&p.y, &inverse)
	return y.appendTo(x.appendTo(append(make([]byte, 0, PointSize), 4)))
}

// is reports whether p is finite and equals a point with z = 1.
func (p *point) is(affine *point) bool {
	var x, y element
	x.mul(&affine.x, &p.z)
	y.mul(&affine.y, &p.z)
	return x.differs(&p.x)|y.differs(&p.y) == 0 && p.z.differs(&element{}) != 0
}

func (p *point) take(q *point, mask uint64) {
	p.x.take(&q.x, mask)
	p.y.take(&q.y, mask)
	p.z.take(&q.z, mask)
}

// products is what a sum needs of two points: xx is x1*x2, xy is x1*y2 + x2*y1, and so on.
type products struct{ xx, yy, zz, xy, xz, yz element }

// combine adds q to p.
func (p *point) combine(q *point) {
	var m products
	m.xx.mul(&p.x, &q.x)
	m.yy.mul(&p.y, &q.y)
	m.zz.mul(&p.z, &q.z)
	m.xy.mulSum(&p.x, &p.y, &q.x, &q.y, &m.xx, &m.yy)
	m.xz.mulSum(&p.x, &p.z, &q.x, &q.z, &m.xx, &m.zz)
	m.yz.mulSum(&p.y, &p.z, &q.y, &q.z, &m.yy, &m.zz)
	var v, s, t, u, product element
	m.factors(&s, &t, &u, &v)
	p.setXY(&m, &s, &t, &u, &v)
	p.z.mul(&m.yz, &v)
	product.mul(&m.xy, &t)
	p.z.add(&p.z, &product)
}

func (p *point) double() { p.doubleAlong(new(line)) }

// doubleAlong doubles p, and gives the tangent at p, whose terms the doubling needs anyway.
func (p *point) doubleAlong(tangent *line) {
	var m products
	m.xx.mul(&p.x, &p.x)
	m.yy.mul(&p.y, &p.y)
	m.zz.mul(&p.z, &p.z)
	m.xy.mul(&p.x, &p.y)
	m.xy.add(&m.xy, &m.xy)
	m.xz.mul(&p.x, &p.z)
	m.xz.add(&m.xz, &m.xz)
	m.yz.mul(&p.y, &p.z)
	m.yz.add(&m.yz, &m.yz)
	var s, v element
	m.factors(&s, &tangent.a, &tangent.b, &v)
	tangent.c, tangent.squares = m.yz, true
	p.setXY(&m, &s, &tangent.a, &tangent.b, &v)
	p.z.mul(&m.yz, &m.yy)
	p.z.add(&p.z, &p.z)
	p.z.add(&p.z, &p.z)
}

// factors and setXY are the complete addition law of Renes, Costello and Batina with a = -3 and b = 0.
// Among points of odd order it has no special case, so nothing branches.
func (m *products) factors(s, t, u, v *element) {
	s.triple(&m.zz)
	s.add(s, &m.xx)
	s.triple(s) // 3xx + 9zz
	t.sub(&m.xx, &m.zz)
	t.triple(t) // 3xx - 3zz
	v.triple(&m.xz)
	u.add(&m.yy, v) // yy + 3xz
	v.sub(&m.yy, v) // yy - 3xz
}

func (p *point) setXY(m *products, s, t, u, v *element) {
	var product element
	p.x.mul(&m.xy, u)
	product.mul(&m.yz, s)
	p.x.add(&p.x, &product)
	p.y.mul(u, v)
	product.mul(t, s)
	p.y.sub(&p.y, &product)
}
