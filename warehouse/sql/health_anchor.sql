UPDATE models SET anchor = $anchor, scale_std = $scale_std WHERE model_id = $model_id;
