package console

import "github.com/mcptt/mcptt/test/rig"

// These checks give the page's modules answers in an order, or at a time, that a running system cannot be held to.

func checkPlot(b tab) {
	rig.Equal(b.t, "a plot's label, and whether its two lines are drawn", b.eval(`async () => {
		const {plot} = await import('/console/plot.js'), {render} = await import('/console/dom.js');
		const box = document.body.appendChild(document.createElement('div'));
		const sample = (time, counts) => ({time, kinds: new Map([['k', {bounds: [0.01, 0.03], counts}]])});
		render(box, plot([sample(5000, [4, 0, 0]), sample(10000, [2, 4, 2])], 'k', 10000), 'input');
		const drawn = ['.median', '.tail'].map(s => box.querySelector(s).getTotalLength() > 0);
		box.remove();
		return [box.querySelector('svg').ariaLabel.startsWith('Latest: median 20'), ...drawn].join(' ');
	}`), "true true true")
}

func checkChangedClass(b tab) {
	rig.Equal(b.t, "cancelling a peril that was upgraded, has ended, and stands", b.eval(`async () => {
		const {cancelEmergency} = await import('/console/actions.js'), {render} = await import('/console/dom.js');
		const peril = {groupId: 'g', class: 'CALL_CLASS_IMMINENT_PERIL'}, box = document.createElement('div'), told = [];
		let standing, question;
		const api = {list: async () => standing, call: async method => told.push(method)};
		render(box, cancelEmergency({api, session: {canWrite: true}, names: {of: id => id}, dialog: {ask: q => { question = q; }}}, peril), 'input');
		box.querySelector('button').click();
		for (standing of [[{...peril, class: 'CALL_CLASS_EMERGENCY'}], [], [peril]]) await question.run().catch(e => told.push(e.message));
		return told.join('; ');
	}`), "the imminent peril in g has become an emergency, so nothing was cancelled; "+
		"the imminent peril in g has already ended, so nothing was cancelled; CancelEmergency")
}

func checkPicker(b tab) {
	rig.Equal(b.t, "the choice after a partial match, an exact one, and a click during a search", b.eval(`async () => {
		const {Picker} = await import('/console/picker.js'), {render} = await import('/console/dom.js');
		const box = document.body.appendChild(document.createElement('div'));
		let ids = [], drawn;
		const answered = () => new Promise(resolve => { drawn = resolve; });
		const picker = new Picker({
			api: {call: async () => ({users: ids.map(id => ({id}))})}, names: {of: id => id, qualify: id => id, learn() {}},
			redraw() { render(box, picker.draw(), 'input'); drawn(); },
		}, 'user', 'User');
		await answered();
		const search = async (text, found, meanwhile) => {
			ids = found;
			Object.assign(box.querySelector('[type=search]'), {value: text}).dispatchEvent(new Event('input'));
			meanwhile?.();
			await answered();
			try { return picker.value(); } catch { return 'nobody'; }
		};
		const told = [await search('ann', ['joanna']), await search('ann', ['joanna', 'ann']),
			await search('an', ['ann', 'joanna'], () => box.querySelectorAll('[type=radio]')[1].click())];
		box.remove();
		return told.join(' ');
	}`), "nobody ann joanna")
}

func checkSeveralTalkers(b tab) {
	rig.Equal(b.t, "the bursts' ends after a handover, with two talkers, with three, after a release, and when idle", b.eval(`async () => {
		const {Bursts} = await import('/console/bursts.js'), b = new Bursts(), told = [];
		const grant = (userId, time) => b.add({action: 'FLOOR_ACTION_GRANTED', callId: 'c', userId}, time);
		const list = (now, ...talkerIds) => b.reconcile([{id: 'c', talkerIds}], now - 1, now);
		const note = () => told.push(b.of({id: 'c'}).bursts.map(burst => burst.end ?? burst.userId).join());
		grant('u', 10); grant('v', 20); list(25, 'v'); note();
		grant('w', 30); list(30, 'v', 'w'); note();
		grant('x', 40); note();
		list(50, 'v', 'w'); note();
		b.add({action: 'FLOOR_ACTION_IDLE', callId: 'c'}, 60); note();
		return told.join(' ');
	}`), "20,v 20,v,w 20,v,w,x 20,v,w,50 20,60,60,50")
}

func checkRenewal(b tab) {
	rig.Equal(b.t, "the requests when two calls are refused, and at a sign-out during a renewal", b.eval(`async () => {
		const {Api} = await import('/console/api.js'), real = fetch, told = [], api = new Api(() => told.push('expired'));
		let good = false;
		// The page's own requests go on meanwhile.
		window.fetch = async (path, options) => {
			if (path.endsWith('/Probe')) return good ? Response.json({}) : Response.json({code: 'UNAUTHENTICATED'}, {status: 401});
			if (path !== 'session') return real(path, options);
			told.push(options.method);
			await new Promise(resolve => setTimeout(resolve, 50));
			told.push('answered');
			good = true;
			return Response.json({signedIn: true});
		};
		try {
			await Promise.all([api.call('Probe'), api.call('Probe')]);
			await Promise.all([api.session('GET'), api.session('DELETE')]);
		} finally {
			window.fetch = real;
		}
		return told.join(' ');
	}`), "GET answered GET answered DELETE answered")
}
