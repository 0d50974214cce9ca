package document_test

import (
	"testing"

	"github.com/mcptt/mcptt/services/gms-adapter/document"
)

func TestServiceConfiguration(t *testing.T) {
	doc := parse(t, configuration(`
		<emergency-call><private-cancel-timeout>PT5M</private-cancel-timeout><group-time-limit>PT10M</group-time-limit></emergency-call>
		<private-call>
			<hang-time>PT9S</hang-time><max-duration-with-floor-control>PT2M</max-duration-with-floor-control>
			<max-duration-without-floor-control>PT3M</max-duration-without-floor-control>
		</private-call>
		<num-levels-priority-hierarchy>4</num-levels-priority-hierarchy>
		<transmit-time><time-limit>PT1M</time-limit></transmit-time>
		<floor-control-queue><depth>0</depth></floor-control-queue>
		<fc-timers-counters>
			<T1-end-of-rtp-media>PT11S</T1-end-of-rtp-media><T3-stop-talking-grace>PT0S</T3-stop-talking-grace>
			<T7-floor-idle>PT7S</T7-floor-idle><T8-floor-revoke>PT8S</T8-floor-revoke><T20-floor-granted>PT20S</T20-floor-granted>
			<T55-connect>PT55S</T55-connect><T56-disconnect>PT56S</T56-disconnect>
			<C7-floor-idle>107</C7-floor-idle><C20-floor-granted>120</C20-floor-granted>
			<C55-connect>155</C55-connect><C56-disconnect>156</C56-disconnect>
		</fc-timers-counters>
		<emergency-resource-priority>
			<resource-priority-namespace>MCPTTQ</resource-priority-namespace><resource-priority-priority>14</resource-priority-priority>
		</emergency-resource-priority>
		<imminent-peril-resource-priority><resource-priority-priority>10</resource-priority-priority></imminent-peril-resource-priority>
		<normal-resource-priority><resource-priority-priority>1</resource-priority-priority></normal-resource-priority>`))
	expect(t, doc.ServiceConfiguration.ServiceConfiguration, `
		priority_levels: 4 transmit_time_limit {seconds: 60} floor_queue_depth: 0 emergency_group_time_limit {seconds: 600}
		floor_timers {
			t1_end_of_rtp_media {seconds: 11} t3_stop_talking_grace {} t7_floor_idle {seconds: 7} t8_floor_revoke {seconds: 8}
			t20_floor_granted {seconds: 20} t55_connect {seconds: 55} t56_disconnect {seconds: 56}
			c7_floor_idle: 107 c20_floor_granted: 120 c55_connect: 155 c56_disconnect: 156
		}
		emergency_resource_priority {namespace: "mcpttq" priority: 14}
		imminent_peril_resource_priority {namespace: "mcpttp" priority: 10}
		normal_resource_priority {namespace: "mcpttp" priority: 1}
		private_call {
			hang_time {seconds: 9} max_duration_with_floor_control {seconds: 120} max_duration_without_floor_control {seconds: 180}
			emergency_time_limit {seconds: 300}
		}`)
}

func TestServiceConfigurationDefaults(t *testing.T) {
	const want = `
		priority_levels: 256 transmit_time_limit {seconds: 30} floor_queue_depth: 10
		floor_timers {
			t1_end_of_rtp_media {seconds: 4} t3_stop_talking_grace {seconds: 3} t7_floor_idle {seconds: 1} t8_floor_revoke {seconds: 1}
			t20_floor_granted {seconds: 1} t55_connect {seconds: 2} t56_disconnect {seconds: 2}
			c7_floor_idle: 10 c20_floor_granted: 3 c55_connect: 3 c56_disconnect: 3
		}
		emergency_resource_priority {namespace: "mcpttp" priority: 15}
		imminent_peril_resource_priority {namespace: "mcpttp" priority: 8}
		normal_resource_priority {namespace: "mcpttp" priority: 0}
		private_call {hang_time {seconds: 30}}`
	expect(t, document.DefaultServiceConfiguration(), want)
	expect(t, parse(t, "<service-configuration-info/>").ServiceConfiguration.ServiceConfiguration, want)
}
